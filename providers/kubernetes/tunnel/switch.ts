import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { warnOnNode } from "../../../src/api/node-events.ts";
import { relayPorts } from "../../../src/api/relay.ts";
import type { TunnelStatus } from "../../../src/api/tunnel.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { Waiters, type PodDependency } from "../../../src/backend/dependency.ts";
import type { Ref } from "../../../src/kube/objects.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import { deleteGateway } from "../../../src/node/removal.ts";
import { usesRelayDns } from "../../../src/translate/pod-dns.ts";
import type { HomeAddress } from "../../../src/translate/pod-status.ts";
import type { RelayDetour } from "../../../src/translate/service.ts";
import { messageOf } from "../../../src/util/errors.ts";
import type { TunnelMetrics } from "../../../src/util/instruments.ts";
import { Live } from "../../../src/util/live.ts";
import { childOf } from "../../../src/util/signals.ts";
import type { ProviderOptions } from "../options.ts";
import { isRelayName } from "./naming.ts";
import type { TunnelParts } from "./parts.ts";
import type { Tunnel, TunnelReport } from "./tunnel.ts";

const starting = "the tunnel is starting";
const needsDns = (cause: string): string => `a shared twin namespace needs a relay for DNS, and ${cause}`;

/** A pod gets whatever Secret the provider has under a name, and with a relay's it could pose as the agent. */
export function refuseRelayKey({ spec }: Pod): void {
  const name = [...referencesOf(spec).secrets].find(isRelayName);
  if (name) throw new Refused(`on the provider, the Secret name ${name} is reserved for a relay; use another`);
}

/**
 * Runs the tunnel while the node's network is "tunnel", and after that for as long as anything of it is left: a twin
 * cannot change its DNS server. Without the tunnel, it runs the relays that answer DNS queries in shared twin namespaces.
 * An agent that needs neither loads none of this code.
 */
export class TunnelSwitch {
  /** Undefined while there is no tunnel. */
  readonly status: Live<TunnelStatus | undefined>;
  /** Why a shared twin namespace has no DNS, with what to do about it. */
  readonly dnsProblem = new Live<string | undefined>(undefined);
  readonly #options: ProviderOptions;
  readonly #waiters = new Waiters();
  #tunnel: Tunnel | undefined;
  #running: { readonly life: AbortController; readonly carriesCalls: boolean } | undefined;
  /** Why relays that only answer DNS queries cannot be planned, if they cannot. */
  #whyUnplanned: string | undefined;
  /** Under `--relay-dns=false`, twins from before that may still need a relay. */
  #mayHaveDnsRelays = true;

  constructor(options: ProviderOptions) {
    const { stored, translation, tunnel } = options;
    this.#options = options;
    const hadTunnel = !!stored && !!agentRecordOf(stored).tunnel;
    // Until the gateway has been found again, the Node keeps its address.
    const address = hadTunnel && tunnel.gateway === "relay" && stored.status?.addresses?.[0]?.address;
    const wasAtGateway = address && stored.status?.daemonEndpoints?.kubeletEndpoint?.Port === relayPorts.kubelet;
    const first = {
      problem: starting,
      kubeletAddress: wasAtGateway ? { address, port: relayPorts.kubelet } : undefined,
    };
    this.status = new Live<TunnelStatus | undefined>(
      hadTunnel || translation.value.network.isTunnel ? first : undefined,
    );
  }

  start(parts: TunnelParts): void {
    this.#options.translation.follow(({ network }) => {
      this.#runWhatIsNeeded(parts);
      if (!network.isTunnel) this.#wakeWaiters();
    });
  }

  /** False until the tunnel knows which of this namespace's Services go through a relay. */
  isLoaded(namespace: string): boolean {
    return !this.#isOn || !!this.#tunnel?.hasPlanned(namespace);
  }

  detourOf(service: Ref): RelayDetour | undefined {
    return this.#isOn ? this.#tunnel?.detourOf(service) : undefined;
  }

  /** Undefined without the tunnel. */
  addressOf(pod: Pod): HomeAddress | undefined {
    if (!this.#isOn) return undefined;
    if (!this.#options.translation.value.mapping.has(pod.metadata.namespace)) return {};
    return this.#tunnel?.hasPlanned(pod.metadata.namespace)
      ? this.#tunnel.addressOf(pod)
      : { podIP: pod.status?.podIP };
  }

  withdraw(): Promise<void> | undefined {
    return this.#tunnel?.withdraw();
  }

  metrics(): Promise<TunnelMetrics> | undefined {
    return this.#tunnel?.metrics();
  }

  /** A twin is created only once its relay works, since it would start with no DNS. */
  readonly dependency: PodDependency = async (waiter) => {
    const { translation, tunnel } = this.#options;
    refuseRelayKey(waiter.pod);
    const isDnsOnly = !this.#isOn;
    if (isDnsOnly && !this.#answersDnsFor(waiter.pod)) return {};
    const namespace = { name: translation.value.mapping.twinNamespace(waiter.pod.metadata.namespace) ?? "" };
    const relay = this.#relayIn(namespace.name);
    if ("address" in relay) return { relay: { address: relay.address, domain: tunnel.clusterDomain, isDnsOnly } };
    this.#waiters.report(namespace, relay.problem);
    throw this.#waiters.add(namespace, waiter);
  };

  get #isOn(): boolean {
    return this.#options.translation.value.network.isTunnel;
  }

  #answersDnsFor(pod: Pod): boolean {
    const { translation, tunnel } = this.#options;
    const context = translation.value;
    return tunnel.servesSharedDns && context.mapping.isShared(pod.metadata.namespace) && usesRelayDns(pod, context);
  }

  #relayIn(twinNamespace: string): ReturnType<Tunnel["relayIn"]> {
    if (!this.#isOn) {
      const relay = this.#whyUnplanned ? { problem: this.#whyUnplanned } : this.#tunnel?.relayIn(twinNamespace);
      if (relay && "address" in relay) return relay;
      return { problem: this.dnsProblem.value ?? needsDns(relay?.problem ?? "that is starting") };
    }
    return this.#tunnel?.relayIn(twinNamespace) ?? { problem: this.status.value?.problem ?? starting };
  }

  /** Deletes what an earlier run had in another `--gateway-namespace`, if the agent still may. */
  async #leaveFormerNamespace(): Promise<void> {
    const { home, stored, tunnel } = this.#options;
    const former = stored && agentRecordOf(stored).tunnel?.namespace;
    if (!former || former === tunnel.namespace) return;
    await deleteGateway(home.client, stored.metadata.name, former).catch((error: unknown) =>
      home.log.warn(`the gateway's objects are left in the namespace ${former}: ${messageOf(error)}`),
    );
  }

  #wakeWaiters(): void {
    for (const ref of this.#waiters.objects()) {
      const isNeeded = this.#isOn || this.#options.translation.value.mapping.isSharedTarget(ref.name);
      const relay = isNeeded ? this.#relayIn(ref.name) : {};
      this.#waiters.report(ref, "problem" in relay ? (relay.problem as string) : undefined);
    }
  }

  #runWhatIsNeeded(parts: TunnelParts): void {
    const { translation, tunnel } = this.#options;
    const carriesCalls = this.#isOn || !!this.status.value;
    if (this.#running && (this.#running.carriesCalls || !carriesCalls)) return;
    this.#stop();
    const isForDns = !!translation.value.mapping.sharing?.size && (tunnel.servesSharedDns || this.#mayHaveDnsRelays);
    if (carriesCalls || isForDns) void this.#run(parts, carriesCalls);
  }

  #reportDns(cause: string | undefined): void {
    const { recorder, translation } = this.#options;
    const remedy = "--relay-image and --relay-resources change the relay's pod, and --relay-dns=false does without it";
    this.dnsProblem.set(cause && `${needsDns(cause)}. ${remedy}`);
    if (this.dnsProblem.value)
      warnOnNode(
        recorder,
        translation.value.nodeName,
        "RelayIncomplete",
        `Pods wait or resolve no names: ${this.dnsProblem.value}`,
      );
  }

  #stop(): void {
    this.#running?.life.abort();
    this.#running = this.#tunnel = undefined;
  }

  async #run(parts: TunnelParts, carriesCalls: boolean): Promise<void> {
    const { homePods, translation, tunnel } = this.#options;
    const life = childOf(homePods.signal);
    this.#running = { life, carriesCalls };
    if (carriesCalls) this.status.set(this.status.value ?? { problem: starting });
    const onPass = ({ status, isOver, hasRelays, dnsProblem }: TunnelReport): void => {
      if (life.signal.aborted) return;
      const keepsDns = hasRelays || (tunnel.servesSharedDns && !!translation.value.mapping.sharing?.size);
      const hasEnded = isOver && !this.#isOn && (carriesCalls || !keepsDns);
      this.#whyUnplanned = carriesCalls ? undefined : status.problem;
      this.#reportDns(this.#whyUnplanned ?? dnsProblem);
      if (hasEnded) this.#stop();
      if (carriesCalls) this.status.set(hasEnded ? undefined : status);
      if (hasEnded) {
        this.#mayHaveDnsRelays = !!hasRelays;
        this.#runWhatIsNeeded(parts);
      }
      this.#wakeWaiters();
    };
    try {
      const started = await (
        await import("./tunnel.ts")
      ).startTunnel(parts, { carriesCalls, onPass, signal: life.signal });
      if (life.signal.aborted) return;
      this.#tunnel = started;
      if (carriesCalls) await this.#leaveFormerNamespace();
    } catch (error) {
      onPass({ status: { problem: `the tunnel cannot start: ${messageOf(error)}` }, isOver: false });
    }
  }
}
