import type { ReactNode } from "react";
import type { Metadata } from "../../../kube/types.ts";
import type { KindInfo } from "../../protocol.ts";
import type { ListRow } from "../../schemas/types.ts";
import { useFeed } from "../feeds.ts";
import { Age } from "../ui/age.tsx";
import { Badge, Empty, WhenReady } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";

const mostShown = 100;

const timeOf = ({ cells, createdAt }: ListRow): string => String(cells["Last seen"] ?? createdAt);

export function ObjectEvents({ kind, metadata }: { kind: KindInfo; metadata: Metadata }): ReactNode {
  const { namespace, name, uid } = metadata;
  // A kubelet gives its node's name in place of the UID.
  const fieldSelector =
    kind.id === "nodes" ? `involvedObject.kind=Node,involvedObject.name=${name}` : `involvedObject.uid=${uid}`;
  const { state, items } = useFeed("list", { kind: "events", namespace, fieldSelector });
  const latest = items.toSorted((a, b) => timeOf(b).localeCompare(timeOf(a))).slice(0, mostShown);
  return (
    <WhenReady state={state}>
      <Card flush>
        {latest.length === 0 ? (
          <Empty title="No events">A cluster usually keeps them for an hour.</Empty>
        ) : (
          <ul className="object-events" aria-label="Events">
            {latest.map((event) => (
              <li key={event.uid}>
                <div className="row">
                  <strong>{event.cells.Reason}</strong>
                  {event.cells.Type === "Warning" && <Badge tone="warn">Warning</Badge>}
                  {Number(event.cells.Count) > 1 && <span className="muted">{event.cells.Count} times</span>}
                  <span className="muted since">
                    <Age since={timeOf(event)} /> ago
                  </span>
                </div>
                {event.cells.Message}
              </li>
            ))}
          </ul>
        )}
      </Card>
    </WhenReady>
  );
}
