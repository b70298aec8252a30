import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { labels } from "../../../src/api/names.ts";
import type { TunnelStatus } from "../../../src/api/tunnel.ts";
import { allKeys, singleKey, startController, watch, watchState, watchValue } from "../../../src/kube/controller.ts";
import { keyOf, refOf, type Ref } from "../../../src/kube/objects.ts";
import { isReady } from "../../../src/kube/pods.ts";
import type { Pod } from "../../../src/kube/types.ts";
import type { HomeAddress } from "../../../src/translate/pod-status.ts";
import type { RelayDetour } from "../../../src/translate/service.ts";
import type { Arrival } from "../../../src/tunnel/calls.ts";
import type { Destination } from "../../../src/tunnel/hub.ts";
import type { TunnelMetrics } from "../../../src/util/instruments.ts";
import { poll } from "../../../src/util/poll.ts";
import { pause } from "../../../src/util/time.ts";
import { Entrances } from "./entrances.ts";
import { linkIdOf, Links } from "./links.ts";
import { isDnsOnly, RelayNeeds } from "./needs.ts";
import { Notices } from "./notices.ts";
import type { TunnelParts } from "./parts.ts";
import { admitInbound, admitOutbound } from "./plan/admission.ts";
import { agentIdOf, type Facts } from "./plan/facts.ts";
import { planOutbound, type OutboundPlan } from "./plan/outbound.ts";
import { relayIsStarting, Relays, type RelayState } from "./relays.ts";
import { View, type Watched } from "./view.ts";

/** Each pass reads everything, so a pause follows it that is this many times as long. */
const restFactor = 4;
/** kube-proxy applies a change within a second, and a busy one a little later. */
const proxyLagMs = 2000;
/** A relay that has been ready for this long needs no such wait, however the two clocks differ. */
const longReadyMs = 60_000;
/** Repeats the events whose cause lasts. */
const repeatMs = 60_000;

/** What one pass has found. */
export interface TunnelReport {
  readonly status: TunnelStatus;
  /** Nothing of the tunnel is left, and the node's network no longer asks for it. */
  readonly isOver: boolean;
  /** Some twin namespace has a relay, if only for DNS. */
  readonly hasRelays?: boolean;
  /** Why a relay that only answers DNS queries does not. */
  readonly dnsProblem?: string | undefined;
}

export interface TunnelRun {
  /** With false, relays only answer DNS queries, and nothing is needed on the consumer. */
  readonly carriesCalls: boolean;
  readonly onPass: (report: TunnelReport) => void;
  readonly signal: AbortSignal;
}

export async function startTunnel(parts: TunnelParts, run: TunnelRun): Promise<Tunnel> {
  return new Tunnel(parts, await readFile(new URL("relay.js", import.meta.url), "utf8"), run);
}

/** One node's tunnel. Each pass plans it afresh from the caches, and hands the plan to the parts that act on it. */
export class Tunnel {
  readonly #parts: TunnelParts;
  readonly #view: View;
  readonly #relays: Relays;
  readonly #entrances: Entrances | undefined;
  readonly #links: Links;
  readonly #again: () => void;
  readonly #needs = new RelayNeeds();
  readonly #notices = new Notices();
  #states: ReadonlyMap<string, RelayState> = new Map();
  /** When new twins may start in each namespace whose relay is up. */
  #usableAt = new Map<string, number>();
  #latest: { readonly facts: Facts; readonly plan: OutboundPlan } | undefined;
  /** The twin namespace of each link to the provider. */
  #linkNamespaces = new Map<string, string>();
  #detours = new Map<string, RelayDetour>();
  #addresses = new Map<string, HomeAddress>();
  #planned: ReadonlySet<string> = new Set();
  #isWithdrawn = false;

  constructor(parts: TunnelParts, program: string, { carriesCalls, onPass, signal }: TunnelRun) {
    const { options } = parts;
    const { translation, homePods } = options;
    const [home, provider] = [
      { ...options.home, signal },
      { ...options.provider, signal },
    ];
    const again = (this.#again = (): void => controller.enqueueAll());
    this.#parts = parts;
    this.#view = new View(parts, home, provider, carriesCalls);
    this.#links = new Links(
      {
        agent: agentIdOf(translation.value.nodeName),
        host: translation.value.nodeIp,
        clients: { consumer: home.client, provider: provider.client },
        route: async (link, arrival) => this.#route(link, arrival),
        onChange: again,
        log: home.log,
      },
      signal,
    );
    this.#relays = new Relays(options, provider, this.#view, program, again);
    const entrances = carriesCalls ? new Entrances(options, home, this.#view, this.#links, program, again) : undefined;
    this.#entrances = entrances;
    for (const { cache } of this.#relays.kept)
      cache.onChange(
        ({ object, previous }) => previous ?? this.#needs.note(object.metadata.namespace ?? "", Date.now()),
      );
    const own: Watched[] = [
      ...[...this.#relays.kept, ...(entrances?.kept ?? [])].map(({ cache }) => cache),
      ...(entrances ? [entrances.gatewayPods] : []),
    ];
    const controller = startController(home, {
      name: "tunnel",
      keys: singleKey,
      watches: [
        ...this.#view.watches,
        ...own.flatMap((cache) => [watch(cache, allKeys), watchState(cache)]),
        watch(homePods, allKeys),
        watchValue(translation),
        watchValue(options.relayMapping),
      ],
      reconcile: async () => {
        if (!this.#view.isLoaded || !this.#relays.isLoaded || entrances?.isLoaded === false) return;
        // A cache that is refused looks empty, and a plan made from it would delete what works.
        const { problem } = this.#view;
        if (problem) return onPass({ status: { problem, kubeletAddress: entrances?.kubeletAddress }, isOver: false });
        const [startedAt, passedAt] = [performance.now(), Date.now()];
        onPass(await this.#pass());
        await pause(restFactor * (performance.now() - startedAt), signal);
        return Math.min(Date.now() + repeatMs, ...[...this.#usableAt.values()].filter((time) => time > passedAt));
      },
    });
  }

  /** Whether the answers below hold for this namespace of the consumer. */
  hasPlanned(namespace = ""): boolean {
    return this.#planned.has(namespace);
  }

  detourOf(service: Ref): RelayDetour | undefined {
    return this.#detours.get(keyOf(service));
  }

  /** As of the last pass, since only a difference between two passes wakes a pod. */
  addressOf(pod: Pod): HomeAddress {
    return this.#addresses.get(pod.metadata.uid ?? "") ?? this.#presentAddressOf(pod);
  }

  /** The address of the relay's Service if a new twin can use it, and otherwise why not. */
  relayIn(twinNamespace: string): { address: string } | { problem: string } {
    const [{ link, problem }, address] = [this.#stateOf(twinNamespace), this.#relays.clusterIpOf(twinNamespace)];
    const { tunnel, translation } = this.#parts.options;
    const gateway = translation.value.network.isTunnel ? this.#entrances?.gateway : undefined;
    const isGatewayDown = gateway && tunnel.gateway === "relay" && !gateway.link;
    if (!link || !address) return { problem: relayProblem(twinNamespace, problem ?? "the agent is connecting to it") };
    if (Date.now() < (this.#usableAt.get(twinNamespace) ?? Infinity))
      return { problem: relayProblem(twinNamespace, "the provider's nodes have yet to hear of it") };
    return isGatewayDown
      ? { problem: gatewayProblem(gateway.problem ?? "the agent is connecting to it") }
      : { address };
  }

  /** Takes the node's pods out of their Services here, so that the other endpoints get their calls while the agent is away. */
  withdraw(): Promise<void> | undefined {
    if (!this.#entrances?.isInUse) return undefined;
    this.#isWithdrawn = true;
    this.#again();
    const { signal } = this.#parts.options.homePods;
    return poll(async () => !this.#entrances?.isInUse, { signal, delayMs: 100 }).then(() => pause(proxyLagMs, signal));
  }

  async metrics(): Promise<TunnelMetrics> {
    const relays = [...(this.#latest?.plan.relays.keys() ?? [])].map((namespace) => {
      const { link, isDirect } = this.#stateOf(namespace);
      return { namespace, isUp: !!link, isDirect: !!isDirect };
    });
    return { relays, traffic: await this.#links.counts() };
  }

  #stateOf(twinNamespace: string): RelayState {
    return this.#relays.stateOf(twinNamespace, this.#links);
  }

  async #pass(): Promise<TunnelReport> {
    const { options } = this.#parts;
    const facts = this.#view.facts((namespace, name) => this.#relays.clusterIpOf(namespace, name));
    const carriesTraffic = facts.context.network.isTunnel;
    const usage = {
      homePods: facts.ownPods,
      twinsIn: (name: string) => this.#view.twinsIn(name),
      hasRelayIn: (name: string) => this.#relays.existsIn(name),
      servesSharedDns: options.tunnel.servesSharedDns,
    };
    const visible = new Set(this.#view.visibleNamespaces);
    const needed = this.#needs.namespaces(facts, usage, Date.now()).filter((name) => visible.has(name));
    const dnsOnly = new Set(needed.filter((name) => !this.#entrances || isDnsOnly(name, facts, usage)));
    const plan = planOutbound(facts, this.#relays.numbersIn(needed), dnsOnly);
    this.#latest = { facts, plan };
    const toRelays = this.#relays.apply(plan.relays, visible);
    this.#linkNamespaces = new Map(toRelays.map(({ pod }) => [linkIdOf(pod), pod.metadata.namespace ?? ""]));
    const states = (this.#states = new Map(needed.map((namespace) => [namespace, this.#stateOf(namespace)])));
    this.#noteUsable(states);
    const isDownIn = (namespace: string): boolean => this.#isDownIn(namespace);
    const hasRelays = states.size > dnsOnly.size;
    const toEntrances = await this.#entrances?.apply({ facts, carriesTraffic, hasRelays, isDownIn });
    this.#links.set([...toRelays, ...(toEntrances ?? [])]);
    this.#publishDetours(facts, plan);
    this.#publishAddresses(carriesTraffic);

    return { ...this.#report(facts, plan, dnsOnly), hasRelays: states.size > 0 };
  }

  /** Tells the objects concerned what does not work, and sums that up for the Node. */
  #report(facts: Facts, plan: OutboundPlan, dnsOnly: ReadonlySet<string>): TunnelReport {
    const { network, mapping } = facts.context;
    const [entrances, relays] = [this.#entrances, this.#relays];
    const carrying = [...this.#states].filter(([namespace]) => !dnsOnly.has(namespace));
    const isInUse = network.isTunnel || carrying.length > 0;
    const ofGateway = isInUse && entrances?.gateway.problem;
    const shared = ofGateway ? gatewayProblem(ofGateway) : undefined;
    const problemsIn = (namespaces: Iterable<string>, first?: string): Map<string, string> =>
      new Map(
        [...namespaces].flatMap((namespace) => {
          const { problem } = this.#states.get(namespace) ?? {};
          const cause = first ?? (problem && relayProblem(namespace, problem));
          return cause ? [[namespace, cause] as const] : [];
        }),
      );
    const [problems, dnsProblems] = [
      problemsIn(
        carrying.map(([namespace]) => namespace),
        shared,
      ),
      problemsIn([...dnsOnly].filter((namespace) => this.#states.get(namespace)?.problem !== relayIsStarting)),
    ];
    const ofPods = entrances?.problems ?? new Map<string, string>();
    this.#notices.tell(this.#parts.options, { facts, plan, problems, relays, ofPods });

    const [unlinked] = carrying.find(([, { link }]) => !link) ?? [];
    const connecting = unlinked && relayProblem(unlinked, "the agent is connecting to it");
    const hasObjects =
      entrances?.isEmpty === false ||
      mapping.targetNamespaces.some((name) => !dnsOnly.has(name) && relays.existsIn(name));
    return {
      status: { problem: shared ?? [...problems.values()][0] ?? connecting, kubeletAddress: entrances?.kubeletAddress },
      isOver: !isInUse && !hasObjects,
      dnsProblem: [...dnsProblems.values()][0],
    };
  }

  /** A twin that starts before its node's kube-proxy knows the relay would have its first DNS query refused. */
  #noteUsable(states: ReadonlyMap<string, RelayState>): void {
    const usableAt = (namespace: string, { readySince = Infinity }: RelayState): number =>
      this.#usableAt.get(namespace) ?? (Date.now() - readySince > longReadyMs ? 0 : Date.now() + proxyLagMs);
    const linked = [...states].filter(([, { link }]) => link);
    this.#usableAt = new Map(linked.map(([namespace, state]) => [namespace, usableAt(namespace, state)]));
  }

  /** A copy whose twins could serve it selects them for as long as no relay could. */
  #publishDetours({ context }: Facts, plan: OutboundPlan): void {
    const [before, planned] = [this.#detours, this.#planned];
    const selector = { [labels.relay]: context.homeId };
    const hasRelay = (key: string): boolean =>
      this.#view.relayPodsIn(context.mapping.twinNamespace(refOf(key).namespace) ?? "").some(isReady);
    const inForce = [...plan.detours].filter(
      ([key, { hasTwins }]) => context.network.isTunnel && (!hasTwins || hasRelay(key)),
    );
    this.#detours = new Map(inForce.map(([key, { ports }]) => [key, { selector, ports }]));
    this.#planned = new Set(context.mapping.sourceNamespaces);
    const stale = new Set([
      ...changedKeys(before, this.#detours).map((key) => refOf(key).namespace),
      ...[...this.#planned].filter((namespace) => !planned.has(namespace)),
    ]);
    for (const namespace of stale) this.#parts.services?.reflection.invalidate(namespace);
  }

  #publishAddresses(carriesTraffic: boolean): void {
    const before = this.#addresses;
    this.#addresses = new Map();
    for (const pod of carriesTraffic ? this.#parts.options.homePods.list() : []) {
      const { namespace = "", name, uid = "" } = pod.metadata;
      const address = this.#presentAddressOf(pod);
      this.#addresses.set(uid, address);
      if (!isDeepStrictEqual(before.get(uid), address)) this.#parts.wakePod({ namespace, name });
    }
  }

  #presentAddressOf(pod: Pod): HomeAddress {
    const twinNamespace = this.#parts.options.translation.value.mapping.twinNamespace(pod.metadata.namespace);
    return this.#entrances?.addressOf(pod, this.#isDownIn(twinNamespace ?? "")) ?? {};
  }

  #isDownIn(twinNamespace: string): boolean {
    return this.#isWithdrawn || !!this.#states.get(twinNamespace)?.problem;
  }

  #route(link: string | undefined, arrival: Arrival): Destination | undefined {
    if (!this.#latest || !this.#entrances) return undefined;
    const { facts, plan } = this.#latest;
    const twinNamespace = this.#linkNamespaces.get(link ?? "");
    if (twinNamespace !== undefined) {
      const to = admitOutbound(arrival, twinNamespace, plan, facts);
      if (this.#parts.options.tunnel.gateway === "agent") return to.length > 0 ? { to } : undefined;
      const via = this.#entrances.gateway.link;
      return via && to.length > 0 ? { via, to } : undefined;
    }
    if (this.#entrances.isKubeletPort(link, arrival)) return { to: [this.#parts.options.kubeletAddress] };
    const entrance = this.#entrances.entranceAt(link, arrival);
    const twin = entrance && admitInbound(arrival, entrance, facts);
    const via = twin && this.#stateOf(twin.twinNamespace).link;
    return via ? { via, to: [{ address: twin.address, port: entrance.podPort }] } : undefined;
  }
}

function relayProblem(twinNamespace: string, problem: string): string {
  return `the relay in the provider's namespace ${twinNamespace} is not available: ${problem}`;
}

function gatewayProblem(problem: string): string {
  return `the gateway in this cluster is not available: ${problem}`;
}

function changedKeys<T>(before: ReadonlyMap<string, T>, now: ReadonlyMap<string, T>): string[] {
  return [...new Set([...before.keys(), ...now.keys()])].filter(
    (key) => !isDeepStrictEqual(before.get(key), now.get(key)),
  );
}
