import type { ReactNode } from "react";
import type { NodeView } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Age } from "../ui/age.tsx";
import { LinkButton } from "../ui/controls.tsx";
import { Empty, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Conditions, Details, Events, Gauges, Namespaces, Status } from "./parts.tsx";
import { PodTable } from "./pod-table.tsx";

function Body({ node }: { node: NodeView }): ReactNode {
  const { name, provider, mode, version, createdAt, gauges, conditions } = node;
  const pods = useFeed("pods", { node: name });
  const scope = useFeed("overview", {}).items[0]?.podScope;
  return (
    <>
      <Details of={{ Provider: provider, "Way in": mode, Version: version, Age: <Age since={createdAt} /> }} />
      <div className="halves">
        <Card title={provider ? "Requested of what is granted" : "Requested of what is allocatable"}>
          <Gauges gauges={gauges} />
        </Card>
        <Conditions conditions={conditions} />
      </div>
      <Card
        title={typeof scope === "object" ? `Pods of namespace ${scope.namespace}` : "Pods"}
        flush={pods.state === "ready"}
      >
        <WhenReady state={pods.state}>
          <PodTable pods={pods.items} empty={<Empty title="No pod runs on this node" />} />
        </WhenReady>
      </Card>
      <div className="halves">
        <Card title={provider ? "Offloaded namespaces" : "Namespaces"}>
          <Namespaces node={node} />
        </Card>
        <Events about={{ kind: "Node", name }} />
      </div>
    </>
  );
}

export function NodePage({ name }: { name: string }): ReactNode {
  const { state, items } = useFeed("node", { name });
  const [node] = items;
  const actions = (
    <>
      {node?.virtualNode && <LinkButton label="VirtualNode" href={paths.object(node.virtualNode)} />}
      {node?.registered && <LinkButton label="All fields" href={paths.object({ kind: "nodes", name })} />}
    </>
  );
  return (
    <Page
      title={name}
      trail={[{ label: "Overview", href: paths.overview }]}
      aside={node && <Status of={node} />}
      actions={actions}
    >
      <WhenReady state={state}>
        {node ? <Body node={node} /> : <Empty title="There is no such node">It may have been removed.</Empty>}
      </WhenReady>
    </Page>
  );
}
