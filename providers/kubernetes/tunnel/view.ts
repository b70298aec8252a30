import { labels, records } from "../../../src/api/names.ts";
import type { TunnelOptions } from "../../../src/api/tunnel.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import { allKeys, watch, watchState, type Watch } from "../../../src/kube/controller.ts";
import { keyOf, refOf, selectorOf } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import * as kinds from "../../../src/kube/resources.ts";
import { conditionOf } from "../../../src/kube/status.ts";
import type { EndpointSlice, KubeObject, Namespace, NetworkPolicy, Pod, Service } from "../../../src/kube/types.ts";
import { classify, isMadeFor, recordedSource } from "../../../src/mapping/ownership.ts";
import { heldAddresses } from "../../../src/network/pod-ranges.ts";
import { serviceNameLabel } from "../../../src/translate/endpoint-slice.ts";
import { ingressServices } from "../../../src/translate/ingress.ts";
import { declaredPorts } from "../../../src/translate/pod-ports.ts";
import { groupBy } from "../../../src/util/group-by.ts";
import { addressOfNothing } from "./plan/inbound.ts";
import type { Facts, Offloaded } from "./plan/facts.ts";
import type { TunnelParts } from "./parts.ts";

export type Watched = Pick<Cache<KubeObject>, "onChange" | "onState" | "state" | "list">;

const keptAnnotations = [records.sourceUid, records.sourceNamespace, records.sourceName, records.relay, records.dns];

/** What the tunnel reads of both clusters. */
export class View {
  /** Every pod of the consumer, since a policy may name a caller from any namespace. */
  readonly pods: Cache<Pod>;
  readonly services: Cache<Service>;
  /** The twins of all this cluster's nodes, and the relays' pods. */
  readonly providerPods: Cache<Pod>;
  readonly #slices: Cache<EndpointSlice>;
  /** These two are absent where relays only answer DNS queries. */
  readonly #policies: Cache<NetworkPolicy> | undefined;
  readonly #namespaces: Cache<Namespace> | undefined;
  readonly #parts: TunnelParts;
  readonly #options: TunnelOptions;
  readonly #relayPods = new Map<string, Map<string, Pod>>();
  readonly #podsByAddress = new Map<string, Pod>();
  /** The consumer's namespaces whose Services are read. */
  #watched: ReadonlySet<string> = new Set();

  constructor(parts: TunnelParts, home: Cluster, provider: Cluster, carriesCalls: boolean) {
    const { translation, relayMapping, tunnel } = parts.options;
    this.#parts = parts;
    this.#options = tunnel;
    this.pods = new Cache(home, kinds.pods, { transform: slimmed }).start();
    this.services = new Cache(home, kinds.services);
    this.#slices = new Cache(home, kinds.endpointSlices);
    this.#policies = carriesCalls ? new Cache(home, kinds.networkPolicies).start() : undefined;
    this.#namespaces = carriesCalls ? new Cache(home, kinds.namespaces, { metadataOnly: true }).start() : undefined;
    const labelSelector = selectorOf({ [labels.origin]: translation.value.homeId });
    this.providerPods = new Cache(provider, kinds.pods, { labelSelector, transform: slimmed });
    relayMapping.follow((mapping) => {
      this.#watched = carriesCalls ? this.#namespacesToWatch() : new Set(mapping.sourceNamespaces);
      for (const cache of [this.services, this.#slices]) cache.setNamespaces(this.#watched);
      this.providerPods.setNamespaces(mapping.targetNamespaces);
    }, this.pods.signal);
    const indexRelay = (pod: Pod, removed: boolean): void => {
      const { namespace = "", name, labels: own } = pod.metadata;
      const known = this.#relayPods.get(namespace) ?? new Map<string, Pod>();
      if (own?.[labels.relay] && !removed) this.#relayPods.set(namespace, known.set(name, pod));
      else if (known.delete(name) && known.size === 0) this.#relayPods.delete(namespace);
    };
    this.providerPods.onChange(({ object, removed }) => indexRelay(object, removed));
    this.providerPods.onNamespaceDropped((pod) => indexRelay(pod, true));
    this.pods.onChange(({ object, previous, removed }) => this.#index(removed ? undefined : object, previous));
  }

  /** Every change that may alter a plan. */
  get watches(): Watch[] {
    const { services: copies, ingresses } = this.#parts;
    const content = ({ metadata: { resourceVersion, ...metadata }, ...rest }: KubeObject): object => [metadata, rest];
    const ownLabels = ({ metadata }: KubeObject): unknown => metadata.labels;
    const isWatched = ({ metadata }: Pod): boolean => this.#watched.has(metadata.namespace ?? "");
    const optional = [this.#policies, copies?.target, ingresses].filter((cache) => !!cache);
    const caches: Watched[] = [this.services, this.#slices, this.providerPods, ...optional];
    return [
      watch(this.pods, (pod) => isWatched(pod) && "all", content),
      ...(this.#namespaces ? [watch(this.#namespaces, allKeys, ownLabels), watchState(this.#namespaces)] : []),
      ...caches.map((cache) => watch(cache, allKeys, content)),
      ...[...caches, this.pods].map(watchState),
    ];
  }

  /** An empty cache would look as if everything had been deleted. */
  get isLoaded(): boolean {
    const { mapping } = this.#parts.options.translation.value;
    const states = [
      ...[this.pods, this.#policies, this.#namespaces].map((cache) => cache?.state()),
      ...[...this.#watched].flatMap((name) => [this.services.state(name), this.#slices.state(name)]),
      ...mapping.targetNamespaces.flatMap((name) => [
        this.providerPods.state(name),
        this.#parts.services?.target.state(name),
      ]),
    ];
    return !states.includes("loading");
  }

  /** A permission on the consumer that the tunnel lacks, if there is one. */
  get problem(): string | undefined {
    const inNamespaces = [...this.#watched].flatMap((name) => [this.services.state(name), this.#slices.state(name)]);
    return [this.pods.state(), this.#policies?.state(), ...inNamespaces].find((state) => state instanceof Error)
      ?.message;
  }

  /** The twin namespaces whose pods can be seen. */
  get visibleNamespaces(): string[] {
    const { targetNamespaces } = this.#parts.options.translation.value.mapping;
    return targetNamespaces.filter(
      (name) => this.providerPods.state(name) === "ready" || this.providerPods.list(name).length > 0,
    );
  }

  twinsIn(twinNamespace: string): Pod[] {
    const isTwin = (pod: Pod): boolean => classify(pod, { resource: kinds.pods }) === "ours";
    return this.providerPods.list(twinNamespace).filter((pod) => isTwin(pod) && !isFinished(pod.status));
  }

  relayPodsIn(twinNamespace: string): Pod[] {
    return [...(this.#relayPods.get(twinNamespace)?.values() ?? [])];
  }

  facts(clusterIpOf: Facts["clusterIpOf"]): Facts {
    const { options, services: copies, ingresses } = this.#parts;
    const context = { ...options.translation.value, mapping: options.relayMapping.value };
    const offloaded = context.mapping.targetNamespaces.flatMap((name) => this.#offloadedTo(name));
    const byNamespace = groupBy(offloaded, ({ pod }) => pod.metadata.namespace ?? "");
    const slices = groupBy(sorted(this.#slices.list()), ({ metadata: { namespace, labels: own } }) =>
      keyOf({ namespace, name: own?.[serviceNameLabel] ?? "" }),
    );
    const behindIngress = new Set(
      ingresses?.list().flatMap((copy) => ingressServices(copy).map((name) => keyOf({ ...copy.metadata, name }))),
    );
    // The reflection knows nothing of a sibling's namespaces, though its cache has their copies.
    const copyOf = ({ metadata }: Service): Service | undefined => {
      const ref = context.mapping.copyOf(metadata);
      const copy = options.translation.value.mapping.has(metadata.namespace)
        ? copies?.reflection.twinOf(metadata)
        : ref && copies?.target.get(ref);
      return copy && classify(copy, { resource: kinds.services }, metadata) === "ours" ? copy : undefined;
    };
    return {
      context,
      domain: this.#options.clusterDomain,
      exports: this.#options.exports,
      services: sorted(this.services.list()),
      policies: this.#policies?.list() ?? [],
      policiesIn: (namespace) => this.#policies?.list(namespace) ?? [],
      namespaceLabels: (name) => this.#namespaces?.get({ name })?.metadata.labels,
      slicesOf: ({ metadata }) => slices.get(keyOf(metadata)) ?? [],
      copyOf,
      isBehindIngress: (service) => behindIngress.has(keyOf(copyOf(service)?.metadata ?? { name: "" })),
      ownPods: options.homePods.list(),
      offloaded: new Map(offloaded.map((each) => [each.pod.metadata.uid ?? "", each])),
      offloadedIn: (namespace) => byNamespace.get(namespace) ?? [],
      podAt: (address) => this.#podsByAddress.get(address),
      podNamed: (ref) => this.pods.get(ref),
      clusterIpOf,
    };
  }

  /** A twin counts only if the consumer has its very pod, in a namespace that is mapped to the twin's. */
  #offloadedTo(twinNamespace: string): Offloaded[] {
    const mapping = this.#parts.options.relayMapping.value;
    return this.twinsIn(twinNamespace).flatMap((twin) => {
      const [pod, address] = [this.pods.get(recordedSource(twin)), twin.status?.podIP];
      const isItsTwin = pod && isMadeFor(twin, pod) && mapping.twinNamespace(pod.metadata.namespace) === twinNamespace;
      return isItsTwin && address ? [{ pod, twin, twinNamespace, address }] : [];
    });
  }

  #namespacesToWatch(): Set<string> {
    const { translation, relayMapping } = this.#parts.options;
    const [{ apiServerSupport }, mapping] = [translation.value, relayMapping.value];
    const exported = this.#options.exports.map((each) => refOf(each).namespace);
    return new Set([...mapping.sourceNamespaces, ...exported, ...(apiServerSupport ? ["default"] : [])]);
  }

  /** A stand-in is left out, since its address is that of the pod that it stands for. */
  #index(pod: Pod | undefined, previous: Pod | undefined): void {
    const nothing = addressOfNothing(this.#parts.options.translation.value.nodeIp);
    const addressesOf = ({ metadata, spec, status }: Pod): string[] =>
      spec.hostNetwork || metadata.labels?.[labels.gatewayRole] === "stand-in"
        ? []
        : heldAddresses(status).filter((address) => address !== nothing);
    const index = this.#podsByAddress;
    for (const address of previous ? addressesOf(previous) : [])
      if (index.get(address)?.metadata.uid === previous?.metadata.uid) index.delete(address);
    if (!pod) return;
    // A terminating pod may have lost its address to a new one.
    for (const address of addressesOf(pod))
      if (!pod.metadata.deletionTimestamp || !index.has(address)) index.set(address, pod);
  }
}

/** Siblings must come to equal tables, and so must an agent that has restarted. */
function sorted<T extends KubeObject>(objects: T[]): T[] {
  return objects.sort((a, b) => (keyOf(a.metadata) < keyOf(b.metadata) ? -1 : 1));
}

/** Keeps what the tunnel reads of a pod, since it holds all of a cluster's. */
function slimmed(pod: Pod): Pod {
  const { namespace, name, uid, resourceVersion, deletionTimestamp, labels: own, annotations = {} } = pod.metadata;
  if (own?.[labels.relay]) return pod;
  const { nodeName, hostNetwork, hostname, hostnameOverride, subdomain } = pod.spec;
  const { phase, podIP, podIPs, conditions } = pod.status ?? {};
  const kept = Object.fromEntries(
    keptAnnotations.flatMap((key) => (key in annotations ? [[key, annotations[key] ?? ""]] : [])),
  );
  const containers = [{ name: "", ports: declaredPorts(pod) }];
  return {
    metadata: { namespace, name, uid, resourceVersion, deletionTimestamp, labels: own, annotations: kept },
    spec: { nodeName, hostNetwork, hostname, hostnameOverride, subdomain, containers },
    status: {
      phase,
      podIP,
      podIPs,
      conditions: [{ type: "Ready", status: conditionOf(conditions, "Ready")?.status ?? "False" }],
    },
  };
}
