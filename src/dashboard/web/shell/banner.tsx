import type { ReactNode } from "react";
import { useServerConnection, type Connection } from "../feeds.ts";

const stale = "What is shown may be out of date.";

const losses: Record<Connection, readonly [title: string, advice: string] | undefined> = {
  up: undefined,
  down: ["The dashboard has stopped", "Run twinlet dashboard again, and open the address that it prints."],
  refused: ["The dashboard was restarted", "Open the new address that it has printed, and this page carries on."],
};

/** Says when the page has lost its own server or, for the given reason, the cluster. */
export function Banner({ lost }: { lost: string | undefined }): ReactNode {
  const loss =
    losses[useServerConnection()] ?? (lost && ["The connection to the cluster is lost", `Retrying: ${lost}`]);
  return (
    loss && (
      <div className="shell-banner warn" role="alert">
        <strong>{loss[0]}.</strong> {stale} <span>{loss[1]}</span>
      </div>
    )
  );
}
