import type { ReactNode } from "react";
import { Link } from "wouter";
import type { NodeView, Overview, ShareView } from "../../overview/views.ts";
import { useClusterConnection, useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Badge, Empty, Notice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Gauges, Namespaces, Status } from "./parts.tsx";
import { Picture } from "./picture.tsx";
import { StuckList } from "./stuck.tsx";

function MissingKinds({ overview: { missing, podScope } }: { overview: Overview }): ReactNode {
  if (missing.length === 0) return null;
  return (
    <Notice tone="warn" title="Part of this page is missing">
      Your credential may not watch, in the whole cluster: {missing.map(({ what }) => what).join(", ")}.
      {typeof podScope === "object" && ` Only the pods of namespace ${podScope.namespace} are shown.`}
    </Notice>
  );
}

function NodeCard({ node }: { node: NodeView }): ReactNode {
  const { name, provider, mode, conditions, gauges } = node;
  const unhealthy = conditions.filter(({ tone }) => tone === "warn" || tone === "bad");
  return (
    <article className="card tile" aria-label={`Node ${name}`}>
      <header>
        <div>
          <h3>
            <Link href={paths.node(name)}>{name}</Link>
          </h3>
          <span className="muted">{[mode, `on ${provider}`].filter(Boolean).join(" · ")}</span>
        </div>
        <Status of={node} />
      </header>
      <Gauges gauges={gauges} />
      {unhealthy.length > 0 ? (
        <div className="row">
          {unhealthy.map(({ type, status, tone }) => (
            <Badge key={type} tone={tone}>
              {type}: {status}
            </Badge>
          ))}
        </div>
      ) : (
        conditions.length > 0 && <span className="muted small">All {conditions.length} conditions are in order.</span>
      )}
      <footer>
        <Namespaces node={node} most={4} />
      </footer>
    </article>
  );
}

function ShareCard({ consumer, share }: { consumer: string; share: ShareView }): ReactNode {
  return (
    <article className="card tile" aria-label={`Slice ${share.name} of ${consumer}`}>
      <header>
        <div>
          <h3>{consumer}</h3>
          <span className="muted">slice {share.name}</span>
        </div>
        <Status of={share} />
      </header>
      <Gauges gauges={share.gauges} />
      <footer className="row">
        <Link href={paths.pods({ consumer })}>Pods</Link>
        {share.slice && <Link href={paths.object(share.slice)}>ResourceSlice</Link>}
        {share.quota && <Link href={paths.object(share.quota)}>Quota</Link>}
      </footer>
    </article>
  );
}

function Tiles({ title, note, children }: { title: string; note: string; children: ReactNode[] }): ReactNode {
  if (children.length === 0) return null;
  return (
    <section className="stack">
      <div className="row">
        <h2>{title}</h2>
        <span className="muted small">{note}</span>
      </div>
      <div className="tiles">{children}</div>
    </section>
  );
}

export function OverviewPage(): ReactNode {
  const { state, items } = useFeed("overview", {});
  const [overview] = items;
  const context = useClusterConnection()?.context ?? "";
  return (
    <Page title="Overview">
      <WhenReady state={state}>
        {overview && (
          <>
            <MissingKinds overview={overview} />
            <StuckList overview={overview} />
            <section className="card picture-card" aria-label="Clusters">
              <h2 className="unseen">Clusters</h2>
              <Picture overview={overview} context={context} />
            </section>
            <Tiles title="Virtual nodes" note="What their pods request, of what is granted">
              {overview.providers.flatMap(({ nodes }) => nodes.map((node) => <NodeCard key={node.name} node={node} />))}
            </Tiles>
            <Tiles title="Granted to consumers" note="What their pods request here">
              {overview.consumers.flatMap(({ id, shares }) =>
                shares.map((share) => <ShareCard key={`${id}/${share.name}`} consumer={id} share={share} />),
              )}
            </Tiles>
            {overview.providers.length + overview.consumers.length + overview.missing.length === 0 && (
              <Card>
                <Empty title="No virtual node yet">
                  Run <code>twinlet agent</code> to make a namespace of another cluster a node of this one, or{" "}
                  <code>twinlet peer</code> to join the two. It appears here at once.
                </Empty>
              </Card>
            )}
          </>
        )}
      </WhenReady>
    </Page>
  );
}
