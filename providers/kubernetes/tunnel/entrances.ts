import { labels } from "../../../src/api/names.ts";
import { portKey, relayPorts, type Address, type Port, type RelayTable } from "../../../src/api/relay.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import type { Scope } from "../../../src/kube/client.ts";
import { Kept, type KeptOptions } from "../../../src/kube/kept.ts";
import { selectorOf } from "../../../src/kube/objects.ts";
import { isFinished, isReady } from "../../../src/kube/pods.ts";
import * as kinds from "../../../src/kube/resources.ts";
import type {
  ConfigMap,
  Deployment,
  Endpoint,
  EndpointSlice,
  KubeObject,
  Metadata,
  Pod,
} from "../../../src/kube/types.ts";
import type { Resource, Secret, Service } from "../../../src/kube/types.ts";
import { nodeLabelValue } from "../../../src/translate/metadata.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import type { HomeAddress } from "../../../src/translate/pod-status.ts";
import { selectsPod } from "../../../src/translate/pod-ports.ts";
import type { ProviderOptions } from "../options.ts";
import { linkIdOf, type Links, type WantedLink } from "./links.ts";
import * as objects from "./objects.ts";
import { isHeadless, type Facts } from "./plan/facts.ts";
import * as inbound from "./plan/inbound.ts";
import { PortNumbers } from "./plan/port-numbers.ts";
import { isRunning, newestFirst, whyNoPod, whyNotRunning } from "./pod-problems.ts";
import { recheckKeysMs, relayStateOf, type RelayState } from "./relays.ts";
import type { View, Watched } from "./view.ts";

/** What the rest of the tunnel gives to one pass over the consumer's side. */
export interface Pass {
  readonly facts: Facts;
  /** False while the relays only serve twins from before the node's network was changed. */
  readonly carriesTraffic: boolean;
  readonly hasRelays: boolean;
  readonly isDownIn: (twinNamespace: string) => boolean;
}

/** The consumer's side of the tunnel: the gateway, the stand-ins, and the EndpointSlices that name the gateway. */
export class Entrances {
  readonly kept: readonly (Pick<Kept<KubeObject>, "problemWith"> & { readonly cache: Watched })[];
  readonly gatewayPods: Cache<Pod>;
  /** Why a pod cannot be reached as it should be, by its UID. */
  readonly problems = new Map<string, string>();
  readonly #options: ProviderOptions;
  readonly #view: View;
  readonly #links: Links;
  readonly #files: Metadata;
  readonly #image: objects.RelayImage;
  readonly #configMaps: Kept<ConfigMap>;
  readonly #secrets: Kept<Secret>;
  readonly #deployments: Kept<Deployment>;
  readonly #standIns: Kept<Pod>;
  readonly #slices: Kept<EndpointSlice>;
  /** By link, and with none for the agent's own ports. */
  #entrances = new Map<string | undefined, ReadonlyMap<string, inbound.Entrance>>();
  #numbers: PortNumbers | undefined;
  #listenProblem: string | undefined;

  constructor(
    options: ProviderOptions,
    home: Cluster,
    view: View,
    links: Links,
    program: string,
    onProblem: () => void,
  ) {
    const { translation, tunnel } = options;
    const { nodeName } = translation.value;
    this.#options = options;
    this.#view = view;
    this.#links = links;
    this.#files = objects.gatewayMetadata(nodeName, tunnel.namespace);
    this.#image = objects.relayImage(tunnel, program);
    const scope = (role?: string): Scope => ({
      namespace: tunnel.namespace,
      labelSelector: selectorOf({
        [labels.gateway]: nodeLabelValue(nodeName),
        ...(role && { [labels.gatewayRole]: role }),
      }),
    });
    const cacheOf = <T extends KubeObject>(kind: Resource<T>, role?: string): Cache<T> =>
      new Cache(home, kind, scope(role)).start();
    const keep = <T extends KubeObject>(cache: Cache<T>, more: Partial<KeptOptions<T>> = {}): Kept<T> =>
      new Kept(home, cache, { onProblem, ...more });
    this.gatewayPods = cacheOf(kinds.pods, "shared");
    this.#configMaps = keep(cacheOf(kinds.configMaps));
    this.#secrets = keep(cacheOf(kinds.secrets), {
      complete: (wanted, stored) => objects.withFreshKeys(wanted, stored, Date.now()),
      recheckMs: recheckKeysMs,
    });
    this.#deployments = keep(cacheOf(kinds.deployments));
    // A stand-in that runs is never replaced, since its pod would lose its address.
    this.#standIns = keep(cacheOf(kinds.pods, "stand-in"), {
      mustReplace: (stored, isOutdated) => isFinished(stored.status) || (isOutdated && !isRunning(stored)),
    });
    // Of the whole cluster, since a namespace that is no longer mapped must lose its slices.
    const labelSelector = selectorOf(inbound.gatewaySliceLabels(nodeName));
    this.#slices = keep(new Cache(home, kinds.endpointSlices, { labelSelector }).start());
    this.kept = [this.#configMaps, this.#secrets, this.#deployments, this.#standIns, this.#slices];
  }

  get isLoaded(): boolean {
    return [this.gatewayPods, ...this.kept.map(({ cache }) => cache)].every((cache) => cache.state() !== "loading");
  }

  get isEmpty(): boolean {
    return this.kept.every(({ cache }) => cache.list().length === 0);
  }

  /** Whether some Service sends calls to the gateway or to a stand-in. */
  get isInUse(): boolean {
    const takesCalls = ({ conditions }: Endpoint): boolean => !!conditions?.ready || !!conditions?.serving;
    const hasReadyStandIn = this.#options.homePods.list().some((pod) => isReady(pod) && this.#hasStandInAddress(pod));
    return hasReadyStandIn || this.#slices.cache.list().some(({ endpoints }) => endpoints?.some(takesCalls));
  }

  /** The state of the gateway. It has no link if the agent is its own gateway. */
  get gateway(): RelayState {
    if (this.#options.tunnel.gateway === "agent") return { problem: this.#listenProblem };
    const whyNone =
      this.#filesProblem() ??
      this.#deployments.problemWith(this.#files) ??
      whyNoPod(this.#deployments.cache.get(this.#files));
    return relayStateOf(this.gatewayPods.list(), this.#links, whyNone);
  }

  /** Where the API server reaches the kubelet port, if that is not at the agent's own address. */
  get kubeletAddress(): Address | undefined {
    const address = this.#options.tunnel.gateway === "relay" && this.#gatewayAddress();
    return address ? { address, port: relayPorts.kubelet } : undefined;
  }

  isKubeletPort(link: string | undefined, { port, protocol }: Port): boolean {
    return (
      protocol === "TCP" && port === relayPorts.kubelet && this.gatewayPods.list().some((pod) => linkIdOf(pod) === link)
    );
  }

  entranceAt(link: string | undefined, port: Port): inbound.Entrance | undefined {
    return this.#entrances.get(link)?.get(portKey(port));
  }

  addressOf(pod: Pod, isDown: boolean): HomeAddress {
    const reach = inbound.reachOf(pod, this.#view.services.list(pod.metadata.namespace));
    if (reach === "nowhere") return { podIP: inbound.addressOfNothing(this.#options.translation.value.nodeIp) };
    const standIn = reach === "standIn" ? this.#standInOf(pod) : undefined;
    if (!standIn?.status?.podIP || standIn.metadata.deletionTimestamp || isFinished(standIn.status)) return {};
    const { podIP } = standIn.status;
    const { path, problem } = this.#links.stateOf(standIn);
    // A pod takes the address once it works, and then keeps it for as long as the stand-in has it.
    if (!path)
      return pod.status?.podIP === podIP ? { podIP, isCutOff: isDown || !!problem || !isRunning(standIn) } : {};
    return { podIP, isCutOff: isDown };
  }

  /** Brings the consumer's objects in line with the node's pods, and returns the links to the pods among them. */
  async apply(pass: Pass): Promise<WantedLink[]> {
    const { homePods, translation, tunnel } = this.#options;
    const { mapping } = translation.value;
    const pods = homePods.list().filter((pod) => !isFinished(pod.status) && !staysHome(pod));
    const isServed = ({ metadata }: Pod): boolean => pass.carriesTraffic && mapping.has(metadata.namespace);
    const servicesOf = (pod: Pod): Service[] => (isServed(pod) ? this.#view.services.list(pod.metadata.namespace) : []);
    const needsStandIn = (pod: Pod): boolean => isServed(pod) && inbound.reachOf(pod, servicesOf(pod)) === "standIn";
    // A stand-in outlasts its use until the pod has given up its address, which could else go to another pod.
    const withStandIn = pods.filter((pod) => needsStandIn(pod) || this.#hasStandInAddress(pod));
    const needsRelay = tunnel.gateway === "relay" && (pass.carriesTraffic || pass.hasRelays);
    const files = needsRelay || withStandIn.length > 0 ? [this.#files] : [];
    const here = [tunnel.namespace];
    this.#configMaps.set(
      files.map((each) => objects.programConfigMap(each, this.#image.program)),
      here,
    );
    this.#secrets.set(
      files.map((metadata) => ({ metadata })),
      here,
    );
    this.#deployments.set(
      needsRelay ? [objects.deploymentOf(this.#files, objects.gatewayPod(this.#files, this.#image))] : [],
      here,
    );
    this.#standIns.set(
      withStandIn.map((pod) => objects.standInPod(this.#files, this.#image, pod)),
      here,
    );

    this.problems.clear();
    const entrances = new Map<string | undefined, inbound.Entrance[]>();
    const links: WantedLink[] = [];
    const link = (relay: Pod, its: inbound.Entrance[], more: Port[] = []): void => {
      entrances.set(linkIdOf(relay), its);
      links.push(this.#linkTo(relay, [...its, ...more]));
    };
    for (const pod of withStandIn) {
      const [standIn, podUid = ""] = [this.#standInOf(pod), pod.metadata.uid];
      const ports = inbound.standInPorts(pod, servicesOf(pod));
      if (standIn && isRunning(standIn))
        link(
          standIn,
          ports.map((port) => ({ ...port, podUid, podPort: port.port })),
        );
      const problem = this.#standInProblem(pod);
      if (problem)
        this.problems.set(podUid, `The pod has no address here, because its stand-in cannot run: ${problem}`);
    }
    const shared = await this.#applySlices(
      pods.filter((pod) => !this.#hasStandInAddress(pod)),
      servicesOf,
      pass,
    );
    if (tunnel.gateway === "agent") entrances.set(undefined, shared);
    for (const relay of this.gatewayPods.list().filter(isRunning))
      link(relay, shared, [{ protocol: "TCP", port: relayPorts.kubelet }]);
    this.#entrances = new Map(
      [...entrances].map(([id, its]) => [id, new Map(its.map((each) => [portKey(each), each]))]),
    );
    return links;
  }

  /** Lists these pods in their Services, once the agent listens on their ports. Returns those ports. */
  async #applySlices(
    pods: readonly Pod[],
    servicesOf: (pod: Pod) => Service[],
    pass: Pass,
  ): Promise<inbound.Entrance[]> {
    const { translation, tunnel } = this.#options;
    const { nodeName } = translation.value;
    const address = this.#gatewayAddress();
    const numbers = (this.#numbers ??= new PortNumbers(this.#slices.cache.list().flatMap(inbound.numbersIn)));
    const listed = pods.flatMap((pod) => {
      const twin = pass.facts.offloaded.get(pod.metadata.uid ?? "");
      if (!twin || !address) return [];
      const isReachable = !pass.isDownIn(twin.twinNamespace) && !this.gateway.problem;
      return servicesOf(pod)
        .filter((service) => !isHeadless(service) && selectsPod(service, pod))
        .map((service) => ({
          pod,
          ...inbound.gatewaySlice(service, pod, { nodeName, address, numbers }, isReachable),
        }));
    });
    numbers.freeUnused();
    const entrances = listed.flatMap((each) => each.entrances);
    const failures = tunnel.gateway === "agent" ? await this.#links.listen(entrances) : [];
    const taken = failures.filter(({ code }) => code === "EADDRINUSE");
    for (const { port } of taken) numbers.avoid(port);
    if (taken.length > 0) return this.#applySlices(pods, servicesOf, pass);
    const problem = failures[0] && `the agent cannot listen on ${address} (${failures[0].code}); pass --gateway relay`;
    if (problem !== this.#listenProblem) {
      this.#listenProblem = problem;
      return this.#applySlices(pods, servicesOf, pass);
    }
    const slices = listed.map(({ slice }) => slice);
    const namespaces = [...slices, ...this.#slices.cache.list()].map(({ metadata }) => metadata.namespace ?? "");
    this.#slices.set(slices, namespaces);
    for (const { pod, slice } of listed) {
      const refusal = this.#slices.problemWith(slice.metadata);
      if (refusal) this.problems.set(pod.metadata.uid ?? "", `The pod cannot be listed in its Service: ${refusal}`);
    }
    return entrances;
  }

  #linkTo(pod: Pod, ports: readonly Port[]): WantedLink {
    const table: RelayTable = {
      routes: ports.map(({ protocol, port }) => ({ key: "", protocol, port, targets: [{ id: "" }] })),
    };
    const address = this.#options.tunnel.gateway === "agent" && pod.status?.podIP;
    const direct = address ? { address, port: relayPorts.link } : undefined;
    const keys = objects.keysIn(this.#secrets.cache.get(this.#files));
    return { cluster: "consumer", pod, keys, direct, table: JSON.stringify(table) };
  }

  #gatewayAddress(): string | undefined {
    const { tunnel, translation } = this.#options;
    if (tunnel.gateway === "agent") return translation.value.nodeIp;
    return newestFirst(this.gatewayPods.list()).find((pod) => isRunning(pod) && isReady(pod))?.status?.podIP;
  }

  #standInOf(pod: Pod): Pod | undefined {
    return this.#standIns.cache.get({ ...this.#files, name: objects.standInNameOf(pod) });
  }

  #hasStandInAddress(pod: Pod): boolean {
    return !!pod.status?.podIP && this.#standInOf(pod)?.status?.podIP === pod.status.podIP;
  }

  #standInProblem(pod: Pod): string | undefined {
    const standIn = this.#standInOf(pod);
    if (standIn && isRunning(standIn)) return isReady(standIn) ? this.#links.stateOf(standIn).problem : undefined;
    const refusal = this.#standIns.problemWith({ ...this.#files, name: objects.standInNameOf(pod) });
    return refusal ?? this.#filesProblem() ?? (standIn && whyNotRunning(standIn));
  }

  #filesProblem(): string | undefined {
    return this.#configMaps.problemWith(this.#files) ?? this.#secrets.problemWith(this.#files);
  }
}
