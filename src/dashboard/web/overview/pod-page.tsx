import type { ReactNode } from "react";
import { Link } from "wouter";
import type { PodView } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Age } from "../ui/age.tsx";
import { LinkButton } from "../ui/controls.tsx";
import { Empty, Notice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Logs } from "./logs.tsx";
import { Conditions, counted, Details, Entry, Events, Status } from "./parts.tsx";
import { useProviders } from "./pod-table.tsx";

function Containers({ pod }: { pod: PodView }): ReactNode {
  return (
    <Card title="Containers" flush>
      <ul className="entries" aria-label="Containers">
        {pod.containers.map((each) => (
          <Entry key={each.name} title={<strong>{each.name}</strong>} aside={<Status of={each} />}>
            {[each.role, each.image, each.restarts > 0 && counted(each.restarts, "restart"), each.message]
              .filter(Boolean)
              .join(" · ")}
          </Entry>
        ))}
      </ul>
    </Card>
  );
}

function Body({ pod }: { pod: PodView }): ReactNode {
  const { namespace, name, uid, node, fault } = pod;
  const providers = useProviders();
  return (
    <>
      {fault?.message && (
        <Notice tone={fault.tone} title={fault.reason}>
          {fault.message}
        </Notice>
      )}
      <Details
        of={{
          Node: node ? <Link href={paths.node(node)}>{node}</Link> : "none yet",
          Provider: providers.get(node),
          "Twin namespace": pod.twinNamespace,
          Consumer: pod.consumer,
          "Home namespace": pod.homeNamespace,
          Ready: pod.ready,
          Address: pod.address,
          Owner: pod.owner,
          Age: <Age since={pod.createdAt} />,
        }}
      />
      <Logs pod={pod} />
      <div className="halves">
        <div className="stack">
          <Containers pod={pod} />
          <Conditions conditions={pod.conditions} />
        </div>
        <Events about={{ kind: "Pod", namespace, name, uid }} />
      </div>
    </>
  );
}

export function PodPage({ namespace, name }: { namespace: string; name: string }): ReactNode {
  const { state, items } = useFeed("pod", { namespace, name });
  const [pod] = items;
  const trail = [
    { label: "Pods", href: paths.pods() },
    { label: namespace, href: paths.pods({ namespace }) },
  ];
  const actions = pod && <LinkButton label="All fields" href={paths.object({ kind: "pods", namespace, name })} />;
  return (
    <Page title={name} trail={trail} aside={pod && <Status of={pod} />} actions={actions}>
      <WhenReady state={state}>
        {pod ? <Body pod={pod} /> : <Empty title="There is no such pod">It may have been deleted or replaced.</Empty>}
      </WhenReady>
    </Page>
  );
}
