import type { ReactNode } from "react";
import type { Health } from "../../overview/views.ts";
import type { FeedMessage, Problem } from "../../protocol.ts";
import { useClusterConnection, useServerConnection } from "../feeds.ts";

export type Tone = Health["tone"];

/** Each tone has a mark of its own shape, so that colour is never all that tells them apart. */
export function Badge({ tone, children }: { tone: Tone; children: ReactNode }): ReactNode {
  return <span className={`badge ${tone}`}>{children}</span>;
}

export function Notice({ tone, title, children }: { tone: Tone; title: string; children?: ReactNode }): ReactNode {
  return (
    <div className={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <strong>{title}</strong>
      {children && <div>{children}</div>}
    </div>
  );
}

const titles: Record<number, string> = {
  0: "The cluster cannot be reached",
  401: "The credential is not accepted",
  403: "Not allowed",
  404: "Not found",
};

export function ProblemNotice({ problem }: { problem: Problem }): ReactNode {
  return (
    <Notice tone="bad" title={titles[problem.code] ?? "That did not work"}>
      {problem.message}
    </Notice>
  );
}

export function Empty({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <div className="empty">
      <strong>{title}</strong>
      {children && <div className="muted">{children}</div>}
    </div>
  );
}

/** Shows its children once the feed is ready, and until then its error or a loading notice. */
export function WhenReady({ state, children }: { state: FeedMessage["state"]; children: ReactNode }): ReactNode {
  if (state === "ready") return children;
  if (state !== "loading") return <ProblemNotice problem={state} />;
  return <Loading />;
}

export function Loading(): ReactNode {
  const connection = useClusterConnection();
  const isLost = useServerConnection() !== "up" || connection?.lost;
  return (
    <div className="empty muted" role="status">
      {isLost ? "This will load when the connection is back." : "Loading…"}
    </div>
  );
}
