import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { relayPorts } from "../../../src/api/relay.ts";
import type { TunnelStatus } from "../../../src/api/tunnel.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { Waiters, type PodDependency } from "../../../src/backend/dependency.ts";
import type { Ref } from "../../../src/kube/objects.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import { deleteGateway } from "../../../src/node/removal.ts";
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

/** A pod gets whatever Secret the provider has under a name, and with a relay's it could pose as the agent. */
export function refuseRelayKey({ spec }: Pod): void {
  const name = [...referencesOf(spec).secrets].find(isRelayName);
  if (name) throw new Refused(`on the provider, the Secret name ${name} is reserved for a relay; use another`);
}

/**
 * Runs the tunnel while the node's network is "tunnel", and after that for as long as anything of it is left: a twin
 * cannot change its DNS server. An agent with no tunnel loads none of its code.
 */
export class TunnelSwitch {
  /** Undefined while there is no tunnel. */
  readonly status: Live<TunnelStatus | undefined>;
  readonly #options: ProviderOptions;
  readonly #waiters = new Waiters();
  #tunnel: Tunnel | undefined;
  #life: AbortController | undefined;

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
      if (!this.#life && (network.isTunnel || this.status.value)) void this.#run(parts);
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
    if (!this.#isOn) return {};
    const namespace = { name: translation.value.mapping.twinNamespace(waiter.pod.metadata.namespace) ?? "" };
    const relay = this.#relayIn(namespace.name);
    if ("address" in relay) return { relay: { address: relay.address, domain: tunnel.clusterDomain } };
    this.#waiters.report(namespace, relay.problem);
    throw this.#waiters.add(namespace, waiter);
  };

  get #isOn(): boolean {
    return this.#options.translation.value.network.isTunnel;
  }

  #relayIn(twinNamespace: string): ReturnType<Tunnel["relayIn"]> {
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
      const relay = this.#isOn ? this.#relayIn(ref.name) : {};
      this.#waiters.report(ref, "problem" in relay ? (relay.problem as string) : undefined);
    }
  }

  async #run(parts: TunnelParts): Promise<void> {
    const life = (this.#life = childOf(this.#options.homePods.signal));
    this.status.set(this.status.value ?? { problem: starting });
    const onPass = ({ status, isOver }: TunnelReport): void => {
      const hasEnded = isOver && !this.#isOn;
      if (hasEnded) {
        life.abort();
        this.#life = this.#tunnel = undefined;
      }
      this.status.set(hasEnded ? undefined : status);
      this.#wakeWaiters();
    };
    try {
      this.#tunnel = await (await import("./tunnel.ts")).startTunnel(parts, onPass, life.signal);
      await this.#leaveFormerNamespace();
    } catch (error) {
      onPass({ status: { problem: `the tunnel cannot start: ${messageOf(error)}` }, isOver: false });
    }
  }
}
