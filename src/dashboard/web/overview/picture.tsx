import type { ReactNode } from "react";
import { Link } from "wouter";
import type { Overview, PeerView } from "../../overview/views.ts";
import { paths } from "../paths.ts";
import { counted, Status } from "./parts.tsx";

function ClusterIcon(): ReactNode {
  return (
    <svg className="cluster-icon" viewBox="0 0 24 24" aria-hidden>
      <path d="M12 3l8 4.5v9L12 21l-8-4.5v-9zM4 7.5l8 4.5 8-4.5M12 12v9" />
    </svg>
  );
}

interface PeerListProps {
  readonly name: "Consumers" | "Providers";
  readonly peers: readonly (PeerView & { readonly href: string; readonly note: string })[];
  readonly none: string;
}

/** The consumers or the providers. All boxes have the same height, so a wire's end follows from its peer's index. */
function PeerList({ name, peers, none }: PeerListProps): ReactNode {
  const ends = peers.length > 0 ? peers : [{ id: "", tone: "plain" }];
  return (
    <div className={`side side-${name.toLowerCase()}`}>
      <h3>{name}</h3>
      <svg className="wires" viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden>
        {ends.map(({ id, tone }, index) => {
          const y = (100 * (index + 0.5)) / ends.length;
          return <path key={id} className={tone} d={`M0 50C55 50 45 ${y} 100 ${y}`} />;
        })}
      </svg>
      <ul aria-label={name}>
        {peers.length === 0 && <li className="cluster vacant muted">{none}</li>}
        {peers.map((peer) => (
          <li key={peer.id} className={`cluster ${peer.tone}`}>
            <ClusterIcon />
            <Link href={peer.href}>{peer.id}</Link>
            <span className="muted">{peer.note}</span>
            <Status of={peer} />
          </li>
        ))}
      </ul>
    </div>
  );
}

/** This cluster, between those that send it pods and those that it sends pods to. */
export function Picture({ overview, context }: { overview: Overview; context: string }): ReactNode {
  const { home, consumers, providers, podScope, missing } = overview;
  const note = (first: string | false, pods: number): string =>
    [first, podScope === "all" && counted(pods, "pod")].filter(Boolean).join(" · ");
  const isWhole = missing.length === 0;
  return (
    <div className="picture">
      <PeerList
        name="Consumers"
        none={isWhole ? "No cluster sends pods here" : "None that you may see"}
        peers={consumers.map((each) => ({
          ...each,
          href: each.foreignCluster ? paths.object(each.foreignCluster) : paths.pods({ consumer: each.id }),
          note: note(each.shares.length > 0 && counted(each.shares.length, "slice"), each.pods),
        }))}
      />
      <div className="middle">
        <h3>This cluster</h3>
        <div className="cluster home">
          <ClusterIcon />
          <strong>{home.id ?? context}</strong>
          <span className="muted">{note(home.nodes > 0 && counted(home.nodes, "own node"), home.pods)}</span>
          <Status of={home} />
        </div>
      </div>
      <PeerList
        name="Providers"
        none={isWhole ? "No cluster runs pods for this one" : "None that you may see"}
        peers={providers.map((each) => ({
          ...each,
          href: each.foreignCluster ? paths.object(each.foreignCluster) : paths.node(each.nodes[0]?.name ?? ""),
          note: note(counted(each.nodes.length, "node"), each.pods),
        }))}
      />
    </div>
  );
}
