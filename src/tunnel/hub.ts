import { relayPorts, type Address, type Port, type Protocol } from "../api/relay.ts";
import type { Credential } from "../kube/config/credentials.ts";
import { hasCode } from "../kube/errors.ts";
import { childOf, onAbort } from "../util/signals.ts";
import { parseArrival, type Arrival } from "./calls.ts";
import type { LineState } from "./line.ts";
import { Link, type RelayPod } from "./link.ts";
import { Listeners, type ListenFailure } from "./listeners.ts";
import { portForward } from "./port-forward/open.ts";
import { dialAny } from "./sockets.ts";
import { Traffic, type End, type TrafficCounts } from "./traffic.ts";

/** Where a call goes: to the first of these addresses that accepts. */
export interface Destination {
  /** The relay that dials them. With none, the agent does. */
  readonly via?: string | undefined;
  readonly to: readonly Address[];
}

/** What the hub asks of the agent, which makes every decision. */
export interface HubOwner {
  /** `relay` is undefined for a call to one of the agent's own ports. With no destination, the call is refused. */
  route(relay: string | undefined, arrival: Arrival): Promise<Destination | undefined>;
  credential(cluster: RelayPod["cluster"]): Promise<Credential>;
  credentialRefused(cluster: RelayPod["cluster"]): unknown;
  linkChanged(relay: string, state: LineState): unknown;
}

export interface HubOptions {
  /** Tells this agent's calls from those of its siblings. */
  readonly agent: string;
  /** The address of the agent's own ports. */
  readonly host: string;
}

/** What the agent asks of the hub. A relay's ID is any text that differs for each pod. */
export interface HubControls {
  setRelay(id: string, pod: RelayPod | undefined): void;
  setTable(id: string, json: string): void;
  listen(ports: readonly Port[]): Promise<ListenFailure[]>;
  counts(): TrafficCounts;
}

/** The agent's end of the tunnel: its links to relays, its own ports, and the bytes between them. */
export function startHub(owner: HubOwner, { agent, host }: HubOptions, signal: AbortSignal): HubControls {
  const traffic = new Traffic(signal);
  const links = new Map<string, { readonly link: Link; readonly life: AbortController }>();

  const open = async (protocol: Protocol, { via, to }: Destination): Promise<End | undefined> =>
    via === undefined ? dialAny(protocol, to) : links.get(via)?.link.call({ protocol, to });
  const answer = (relay: string | undefined, arrival: Arrival | undefined, caller: End): void =>
    void traffic.carry(caller, async () => {
      const destination = arrival && (await owner.route(relay, arrival));
      return destination && open(arrival.protocol, destination);
    });
  const listeners = new Listeners(host, (port, caller, end) => answer(undefined, { ...port, caller }, end));
  onAbort(signal, () => void listeners.set([]));

  const startLink = (id: string, pod: RelayPod): void => {
    const life = childOf(signal);
    const link = new Link(
      pod,
      {
        agent,
        traffic,
        onCall: (details, caller) => answer(id, parseArrival(details), caller),
        portForward: async ({ cluster, namespace, name }) =>
          portForward(await owner.credential(cluster), { namespace, name }, relayPorts.link).catch((error: unknown) => {
            if (hasCode(error, 401)) owner.credentialRefused(cluster);
            throw error;
          }),
      },
      life.signal,
    );
    link.state.follow((state) => owner.linkChanged(id, state), life.signal);
    links.set(id, { link, life });
  };

  return {
    setRelay(id, pod) {
      const known = links.get(id);
      if (pod) return known ? known.link.update(pod) : startLink(id, pod);
      known?.life.abort();
      links.delete(id);
    },
    setTable: (id, json) => links.get(id)?.link.setTable(json),
    listen: (ports) => listeners.set(ports),
    counts: () => traffic.counts,
  };
}
