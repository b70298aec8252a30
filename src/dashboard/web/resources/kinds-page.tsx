import type { ReactNode } from "react";
import { Link } from "wouter";
import type { KindInfo } from "../../protocol.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { useQuery } from "../query.ts";
import { Filter } from "../ui/controls.tsx";
import { Empty, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { pluralOf } from "./words.ts";

const sections = ["twinlet", "Other extensions", "Kubernetes"] as const;

function sectionOf(group: string): (typeof sections)[number] {
  if (/\.liqo\.io$|^plumber\./.test(group)) return "twinlet";
  return /^[^.]*$|\.k8s\.io$/.test(group) ? "Kubernetes" : "Other extensions";
}

export function KindsPage(): ReactNode {
  const { state, items } = useFeed("kinds", {});
  const [query, setQuery] = useQuery();
  const filter = query.q ?? "";
  const found = items
    .filter(({ id, kind, shortNames }) =>
      [id, kind, ...shortNames].join(" ").toLowerCase().includes(filter.trim().toLowerCase()),
    )
    .toSorted((a, b) => a.group.localeCompare(b.group) || a.kind.localeCompare(b.kind));
  const groups = [...new Set(found.map(({ group }) => group))];
  const search = <Filter label="Filter kinds" value={filter} onChange={(q) => setQuery({ q })} />;
  return (
    <Page title="Resources" summary="Every kind that this cluster serves, by API group." actions={search}>
      <WhenReady state={state}>
        {found.length === 0 && (
          <Card>
            <Empty title="No kind matches">Try a part of its name, its group or a short name.</Empty>
          </Card>
        )}
        {sections.map((section) => {
          const own = groups.filter((group) => sectionOf(group) === section);
          if (own.length === 0) return null;
          return (
            <Card key={section} title={section} flush>
              {own.map((group) => (
                <Group key={group} group={group} kinds={found.filter((kind) => kind.group === group)} />
              ))}
            </Card>
          );
        })}
      </WhenReady>
    </Page>
  );
}

function Group({ group, kinds }: { group: string; kinds: KindInfo[] }): ReactNode {
  return (
    <div className="kind-group">
      <h3>{group || "core"}</h3>
      <ul aria-label={group || "core"}>
        {kinds.map((kind) => (
          <li key={kind.id}>
            <Link href={paths.list(kind.id)}>{pluralOf(kind)}</Link>
          </li>
        ))}
      </ul>
    </div>
  );
}
