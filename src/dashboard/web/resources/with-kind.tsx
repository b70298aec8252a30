import type { ReactNode } from "react";
import { Link } from "wouter";
import type { KindId, KindInfo } from "../../protocol.ts";
import { useClusterConnection, useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Empty, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";

export const allKinds = { label: "Resources", href: paths.kinds };

/** Renders a page about a kind for as long as the cluster serves it. */
export function WithKind({ id, children }: { id: KindId; children: (kind: KindInfo) => ReactNode }): ReactNode {
  const { state, items } = useFeed("kinds", {});
  const kind = items.find((each) => each.id === id);
  if (kind) return children(kind);
  return (
    <Page title={id} trail={[allKinds]}>
      <WhenReady state={state}>
        <Card>
          <Empty title="This cluster has no such kind">
            Its CRD may not be installed. <Link href={paths.kinds}>See the kinds that it has.</Link>
          </Empty>
        </Card>
      </WhenReady>
    </Page>
  );
}

/** Whether to offer a button for this verb. */
export function useAllowedVerbs({ verbs }: KindInfo): (verb: string) => boolean {
  const connection = useClusterConnection();
  return (verb) => connection?.readOnly === false && verbs.includes(verb);
}
