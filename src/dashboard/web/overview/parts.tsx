import "./overview.css";
import type { ReactNode } from "react";
import { Link } from "wouter";
import type { ConditionView, Gauge, Health, NodeView, OverviewTopics } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Age } from "../ui/age.tsx";
import { Badge, Empty, WhenReady } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";

// What several of the overview's pages show.

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function Status({ of: { tone, status } }: { of: Health }): ReactNode {
  return <Badge tone={tone}>{status}</Badge>;
}

const resourceNames = new Map([
  ["cpu", "CPU"],
  ["memory", "Memory"],
  ["pods", "Pods"],
  ["ephemeral-storage", "Storage"],
]);

export function Gauges({ gauges }: { gauges: readonly Gauge[] }): ReactNode {
  if (gauges.length === 0) return <p className="muted">Nothing is granted yet.</p>;
  return (
    <div className="gauges">
      {gauges.map(({ resource, granted, used, fraction }) => {
        const name = resourceNames.get(resource) ?? resource;
        const percent = 100 * (fraction ?? 0);
        return (
          <div key={resource} className={percent >= 90 ? "gauge warn" : "gauge"}>
            <span className="muted">{name}</span>
            <span>
              <strong>{used ?? "?"}</strong> <span className="muted">of {granted}</span>
            </span>
            {used !== undefined && (
              <div
                role="meter"
                aria-label={name}
                aria-valuenow={Math.round(percent)}
                aria-valuetext={`${used} of ${granted}`}
              >
                {percent > 0 && <div style={{ width: `${percent}%` }} />}
              </div>
            )}
          </div>
        );
      })}
    </div>
  );
}

export function Namespaces({ node, most = Infinity }: { node: NodeView; most?: number }): ReactNode {
  const { name, namespaces } = node;
  if (namespaces.length === 0) return <p className="muted">No namespace is seen to use this node.</p>;
  return (
    <ul className="namespaces" aria-label={`Namespaces on ${name}`}>
      {namespaces.slice(0, most).map(({ home, twin, pods, phase }) => (
        <li key={`${home}/${twin}`}>
          <span>
            {home && <Link href={paths.pods({ node: name, namespace: home })}>{home}</Link>}
            {twin && <span className="muted">{home ? ` → ${twin}` : `twin ${twin}`}</span>}
          </span>
          {phase ? <Badge tone="warn">{phase}</Badge> : <span className="muted">{counted(pods, "pod")}</span>}
        </li>
      ))}
      {namespaces.length > most && (
        <li>
          <Link href={paths.node(name)}>All {counted(namespaces.length, "namespace")}</Link>
        </li>
      )}
    </ul>
  );
}

export function Details({ of }: { of: Record<string, ReactNode> }): ReactNode {
  return (
    <dl className="card details">
      {Object.entries(of)
        .filter(([, value]) => !!value)
        .map(([name, value]) => (
          <div key={name}>
            <dt className="muted">{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** One line of a card's list. */
export function Entry(props: {
  title: ReactNode;
  aside?: ReactNode;
  since?: string | undefined;
  children?: ReactNode;
}): ReactNode {
  return (
    <li>
      <div className="row">
        {props.title}
        <span className="entry-end row">
          {props.aside}
          {props.since && (
            <span className="muted">
              <Age since={props.since} />
            </span>
          )}
        </span>
      </div>
      {props.children && <div className="muted entry-note">{props.children}</div>}
    </li>
  );
}

export function Conditions({ conditions }: { conditions: readonly ConditionView[] }): ReactNode {
  return (
    <Card title="Conditions" flush>
      {conditions.length === 0 && <Empty title="None is reported yet" />}
      <ul className="entries">
        {conditions.map(({ type, status, tone, message, since }) => (
          <Entry key={type} title={<strong>{type}</strong>} aside={<Badge tone={tone}>{status}</Badge>} since={since}>
            {tone !== "good" && message}
          </Entry>
        ))}
      </ul>
    </Card>
  );
}

const mostEvents = 50;

export function Events({ about }: { about: OverviewTopics["events"][0] }): ReactNode {
  const { state, items } = useFeed("events", about);
  const latest = items.toSorted((a, b) => Date.parse(b.at ?? "") - Date.parse(a.at ?? "")).slice(0, mostEvents);
  return (
    <Card title="Events" flush={state === "ready"}>
      <WhenReady state={state}>
        {latest.length === 0 && <Empty title="No events">A cluster usually keeps them for an hour.</Empty>}
        <ul className="entries" aria-label="Events">
          {latest.map(({ uid, warning, reason, message, count, at }) => (
            <Entry
              key={uid}
              title={warning ? <Badge tone="warn">{reason}</Badge> : <strong>{reason}</strong>}
              aside={count > 1 && <span className="muted">{count} times</span>}
              since={at}
            >
              {message}
            </Entry>
          ))}
        </ul>
      </WhenReady>
    </Card>
  );
}
