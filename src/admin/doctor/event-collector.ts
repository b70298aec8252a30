import { Recorder, type EventNote } from "../../kube/recorder.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";

/** Keeps what the agent would write as Events, since the doctor changes nothing. */
export class EventCollector extends Recorder {
  readonly messages = new Set<string>();

  override record({ kind }: Resource, { metadata }: KubeObject, { message }: EventNote): void {
    this.messages.add(`${kind} ${metadata.name}: ${message}`);
  }
}
