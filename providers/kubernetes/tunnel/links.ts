import { isDeepStrictEqual } from "node:util";
import type { Port } from "../../../src/api/relay.ts";
import type { Client } from "../../../src/kube/client.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { startHubThread, type HubThread } from "../../../src/tunnel/hub-thread.ts";
import type { HubOptions, HubOwner } from "../../../src/tunnel/hub.ts";
import type { LineState } from "../../../src/tunnel/line.ts";
import type { RelayPod } from "../../../src/tunnel/link.ts";
import type { ListenFailure } from "../../../src/tunnel/listeners.ts";
import type { TrafficCounts } from "../../../src/tunnel/traffic.ts";
import type { Log } from "../../../src/util/log.ts";
import { pause } from "../../../src/util/time.ts";
import { isStarting } from "./pod-problems.ts";

/** A running pod of the relay program, with what the agent gives it. */
export interface WantedLink extends Pick<RelayPod, "cluster" | "keys" | "direct"> {
  readonly pod: Pod;
  readonly table: string;
}

export interface LinksOptions extends HubOptions, Pick<HubOwner, "route"> {
  readonly clients: Readonly<Record<RelayPod["cluster"], Client>>;
  readonly onChange: () => void;
  readonly log: Log;
}

const restartAfterMs = 1000;

export function linkIdOf({ metadata }: Pod): string {
  return metadata.uid ?? "";
}

/** Tells the hub's thread which links to keep, and knows how each is doing. */
export class Links {
  readonly #options: LinksOptions;
  readonly #signal: AbortSignal;
  readonly #states = new Map<string, LineState>();
  #sent = new Map<string, { readonly relay: RelayPod; readonly table: string }>();
  #hub: HubThread | undefined;

  constructor(options: LinksOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    this.#start();
  }

  stateOf(pod: Pod): LineState {
    return this.#states.get(linkIdOf(pod)) ?? {};
  }

  set(wanted: readonly WantedLink[]): void {
    const [hub, before] = [this.#hub, this.#sent];
    if (!hub) return;
    this.#sent = new Map();
    for (const { pod, table, ...rest } of wanted) {
      const id = linkIdOf(pod);
      // Wait for the relay's startup probe, since dialling earlier would fail and be reported as a fault.
      // An existing link stays, since a restarted kubelet runs that probe again on a healthy relay.
      if (isStarting(pod) && !before.has(id)) continue;
      const relay = { ...rest, namespace: pod.metadata.namespace ?? "", name: pod.metadata.name };
      this.#sent.set(id, { relay, table });
      if (!isDeepStrictEqual(before.get(id)?.relay, relay)) void hub.setRelay(id, relay);
      if (before.get(id)?.table !== table) void hub.setTable(id, table);
    }
    for (const id of before.keys()) {
      if (this.#sent.has(id)) continue;
      void hub.setRelay(id, undefined);
      this.#states.delete(id);
    }
  }

  async listen(ports: readonly Port[]): Promise<ListenFailure[]> {
    return (await this.#hub?.listen(ports)) ?? [];
  }

  async counts(): Promise<TrafficCounts | undefined> {
    return this.#hub?.counts().catch(() => undefined);
  }

  #start(): void {
    const { agent, host, route, clients, onChange, log } = this.#options;
    const owner: HubOwner = {
      route,
      credential: (cluster) => clients[cluster].transport.credentials.get(),
      credentialRefused: (cluster) => clients[cluster].transport.credentials.invalidate(),
      linkChanged: (id, state) => {
        if (this.#sent.has(id)) this.#states.set(id, state);
        onChange();
      },
    };
    const restart = async (error: Error): Promise<void> => {
      log.error(`the tunnel's thread has failed, and is started again: ${error.stack}`);
      for (const id of this.#sent.keys()) this.#states.set(id, { problem: "the tunnel's thread has failed" });
      this.#sent.clear();
      this.#hub = undefined;
      onChange();
      await pause(restartAfterMs, this.#signal);
      if (this.#signal.aborted) return;
      this.#start();
      onChange();
    };
    this.#hub = startHubThread(owner, { agent, host }, (error) => void restart(error), this.#signal);
  }
}
