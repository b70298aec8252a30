import { labels } from "../../../src/api/names.ts";
import { relayPorts, type Address } from "../../../src/api/relay.ts";
import { shadowPods } from "../../../src/api/resources.ts";
import type { ShadowPod } from "../../../src/api/shadows.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import { Kept, type KeptOptions } from "../../../src/kube/kept.ts";
import { selectorOf } from "../../../src/kube/objects.ts";
import { isFinished, isReady } from "../../../src/kube/pods.ts";
import { configMaps, deployments, pods, secrets, services } from "../../../src/kube/resources.ts";
import { conditionOf } from "../../../src/kube/status.ts";
import type { ConfigMap, Deployment, KubeObject, Metadata, Pod, Resource } from "../../../src/kube/types.ts";
import type { Secret, Service } from "../../../src/kube/types.ts";
import { twinOwner } from "../../../src/translate/twin-owner.ts";
import { isLocal } from "../../../src/util/addresses.ts";
import type { ProviderOptions } from "../options.ts";
import { linkIdOf, type Links, type WantedLink } from "./links.ts";
import { barePodLabels, relayAddressOf } from "./naming.ts";
import * as objects from "./objects.ts";
import type { Alias, RelayPlan } from "./plan/outbound.ts";
import { PortNumbers } from "./plan/port-numbers.ts";
import { isRunning, newestFirst, whyNoPod, whyNotRunning } from "./pod-problems.ts";
import type { View, Watched } from "./view.ts";

/** How a relay is doing. With neither field, its pod is ready and the agent is still connecting. */
export interface RelayState {
  /** The link to call through. */
  readonly link?: string | undefined;
  readonly isDirect?: boolean;
  readonly readySince?: number;
  readonly problem?: string | undefined;
}

/** The stored table only serves a relay that restarts while the agent is away, so it may lag this much. */
const tableSpacingMs = 1000;
/** Then another Service must have taken it, and new twins should not wait for ever. */
const triesAtFormerAddress = 8;
export const relayIsStarting = "it is starting";
export const recheckKeysMs = 600_000;

/** The state of the best of a relay's pods. `whyNone` says why there may be no pod. */
export function relayStateOf(itsPods: readonly Pod[], links: Links, whyNone: string | undefined): RelayState {
  const all = newestFirst(itsPods);
  const ready = all.filter((pod) => isRunning(pod) && isReady(pod));
  const linked = ready.find((pod) => links.stateOf(pod).path);
  if (linked) {
    const readySince = Date.parse(conditionOf(linked.status?.conditions, "Ready")?.lastTransitionTime ?? "");
    return { link: linkIdOf(linked), isDirect: links.stateOf(linked).path === "direct", readySince };
  }
  if (ready[0]) return { problem: links.stateOf(ready[0]).problem };
  return { problem: whyNone ?? all.map(whyNotRunning).find(Boolean) ?? relayIsStarting };
}

/** The relays' objects in the twin namespaces. */
export class Relays {
  readonly kept: readonly (Pick<Kept<KubeObject>, "problemWith"> & { readonly cache: Watched })[];
  readonly #options: ProviderOptions;
  readonly #view: View;
  readonly #image: objects.RelayImage;
  readonly #configMaps: Kept<ConfigMap>;
  readonly #secrets: Kept<Secret>;
  readonly #services: Kept<Service>;
  readonly #deployments: Kept<Deployment>;
  readonly #shadows: Kept<ShadowPod>;
  readonly #barePods: Kept<Pod>;
  readonly #tablesRead = new WeakSet<ConfigMap>();
  /** Each table as last compressed, since most passes leave it as it is. */
  #packed = new Map<string, { readonly table: string; readonly configMap: ConfigMap }>();
  #numbers = new Map<string, PortNumbers>();

  constructor(options: ProviderOptions, provider: Cluster, view: View, program: string, onProblem: () => void) {
    const { translation, tunnel } = options;
    this.#options = options;
    this.#view = view;
    this.#image = objects.relayImage(tunnel, program);
    const keep = <T extends KubeObject>(kind: Resource<T>, more: Partial<KeptOptions<T>> = {}, own = {}): Kept<T> => {
      const labelSelector = selectorOf({ [labels.relay]: translation.value.homeId, ...own });
      const cache = new Cache(provider, kind, { labelSelector, lazy: true });
      translation.follow(({ mapping }) => cache.setNamespaces(mapping.targetNamespaces), cache.signal);
      return new Kept(provider, cache, { onProblem, ...more });
    };
    this.#configMaps = keep(configMaps, { spacingMs: tableSpacingMs });
    this.#secrets = keep(secrets, {
      complete: (wanted, stored) => objects.withFreshKeys(wanted, stored, Date.now()),
      recheckMs: recheckKeysMs,
    });
    this.#services = keep(services, {
      complete: (wanted, stored, rejections) =>
        stored || rejections >= triesAtFormerAddress ? wanted : this.#withFormerAddress(wanted),
    });
    this.#deployments = keep(deployments);
    const mustReplace = ({ status }: Pod | ShadowPod, isOutdated: boolean): boolean => isOutdated || isFinished(status);
    this.#shadows = keep(shadowPods, { mustReplace });
    this.#barePods = keep(pods, { mustReplace }, barePodLabels);
    this.kept = [this.#configMaps, this.#secrets, this.#services, this.#deployments, this.#shadows, this.#barePods];
  }

  get isLoaded(): boolean {
    const { targetNamespaces } = this.#options.translation.value.mapping;
    return this.kept.every(({ cache }) => targetNamespaces.every((name) => cache.state(name) !== "loading"));
  }

  existsIn(namespace: string): boolean {
    return this.kept.some(({ cache }) => cache.list(namespace).length > 0);
  }

  /** By default, that of the relay's own Service. */
  clusterIpOf(namespace: string, name = this.#metadataIn(namespace).name): string | undefined {
    return this.#services.cache.get({ namespace, name })?.spec.clusterIP;
  }

  /** Each relay's port numbers, which follow its stored table. */
  numbersIn(namespaces: readonly string[]): Map<string, PortNumbers> {
    const numbersOf = (namespace: string): PortNumbers => {
      const own = this.#numbers.get(namespace) ?? new PortNumbers();
      const stored = this.#configMaps.cache.get({ namespace, name: objects.tableNameOf(this.#metadataIn(namespace)) });
      if (!stored || this.#tablesRead.has(stored)) return own;
      this.#tablesRead.add(stored);
      return own.yieldingTo(objects.portsIn(stored));
    };
    return (this.#numbers = new Map(namespaces.map((name) => [name, numbersOf(name)])));
  }

  /** Makes these the only relays in the namespaces, and returns the links to their pods. */
  apply(plans: ReadonlyMap<string, RelayPlan>, namespaces: ReadonlySet<string>): WantedLink[] {
    const { homeId, patch } = this.#options.translation.value;
    const { directPath } = this.#options.tunnel;
    const selector = { [labels.relay]: homeId };
    const nodeAffinity = patch.affinity?.nodeAffinity;
    const placement = {
      nodeSelector: patch.nodeSelector,
      tolerations: patch.tolerations,
      affinity: nodeAffinity && { nodeAffinity },
    };
    const relays = [...plans].map(([namespace, plan]) => {
      const metadata = this.#metadataIn(namespace);
      const pod = objects.relayPod(metadata, homeId, this.#image, placement);
      const table = JSON.stringify(plan.table);
      const stored = plan.stored ? JSON.stringify(plan.stored) : table;
      return { namespace, metadata, pod, aliases: plan.aliases, table, stored, keeper: this.#keeperIn(namespace) };
    });
    const set = <T extends KubeObject>(kept: Kept<T>, make: (relay: (typeof relays)[number]) => T[]): void =>
      kept.set(relays.flatMap(make), namespaces);
    const earlier = this.#packed;
    this.#packed = new Map(
      relays.map(({ namespace, metadata, stored: table }) => {
        const known = earlier.get(namespace);
        return [
          namespace,
          known?.table === table ? known : { table, configMap: objects.tableConfigMap(metadata, table) },
        ];
      }),
    );
    const programs = relays.map(({ metadata }) => objects.programConfigMap(metadata, this.#image.program));
    this.#configMaps.set([...programs, ...[...this.#packed.values()].map(({ configMap }) => configMap)], namespaces);
    set(this.#secrets, ({ metadata }) => [{ metadata }]);
    set(this.#services, ({ metadata, aliases }) => [
      objects.relayService(metadata, selector),
      ...(directPath === "none" ? [] : [objects.directService(metadata, selector, directPath)]),
      ...aliases.map((alias) => objects.aliasService(metadata, selector, alias)),
    ]);
    set(this.#deployments, ({ metadata, pod, keeper }) =>
      keeper === "Deployment" ? [objects.deploymentOf(metadata, pod)] : [],
    );
    set(this.#shadows, ({ pod, keeper }) =>
      keeper === "ShadowPod" ? [{ metadata: pod.metadata, spec: { pod: pod.spec } }] : [],
    );
    const ownerReferences = twinOwner(this.#options.translation.value);
    set(this.#barePods, ({ pod: { metadata, spec }, keeper }) =>
      keeper === "agent"
        ? [{ metadata: { ...metadata, labels: { ...metadata.labels, ...barePodLabels }, ownerReferences }, spec }]
        : [],
    );
    return relays.flatMap(({ namespace, metadata, table }) => {
      const keys = objects.keysIn(this.#secrets.cache.get(metadata));
      const running = this.#view.relayPodsIn(namespace).filter(isRunning);
      return running.map((pod) => ({
        cluster: "provider",
        pod,
        keys,
        table,
        direct: this.#directAddress(metadata, pod),
      }));
    });
  }

  stateOf(namespace: string, links: Links): RelayState {
    const metadata = this.#metadataIn(namespace);
    const whyNone =
      this.kept.map((each) => each.problemWith(metadata)).find(Boolean) ??
      whyNoPod(this.#deployments.cache.get(metadata)) ??
      this.#shadows.cache.get(metadata)?.status?.message;
    if (!this.clusterIpOf(namespace)) return { problem: whyNone ?? relayIsStarting };
    return relayStateOf(this.#view.relayPodsIn(namespace), links, whyNone);
  }

  /** What goes wrong without taking the relay down. */
  lesserProblemsIn(namespace: string): string[] {
    const metadata = this.#metadataIn(namespace);
    const table = this.#configMaps.problemWith({ namespace, name: objects.tableNameOf(metadata) });
    const direct = this.#services.problemWith({ namespace, name: objects.directNameOf(metadata) });
    return [
      ...(table
        ? [`The relay in ${namespace} could not restart without the agent, since its table cannot be stored: ${table}`]
        : []),
      ...(direct ? [`The relay in ${namespace} has no direct path: ${direct}`] : []),
    ];
  }

  problemWithAlias(namespace: string, { name }: Alias): string | undefined {
    return this.#services.problemWith({ namespace, name });
  }

  #metadataIn(namespace: string): Metadata {
    return objects.relayMetadata(this.#options.translation.value.homeId, namespace);
  }

  /**
   * What makes the relay's pod again if it is lost. A tenant may make no Deployment, whose pods would get round its
   * Quota, and a guest may have the right to make only pods.
   */
  #keeperIn(namespace: string): "Deployment" | "ShadowPod" | "agent" {
    const { backend, tunnel } = this.#options;
    // A relay is not made anew because a list has been refused for a moment.
    if (this.#deployments.cache.list(namespace).length > 0) return "Deployment";
    if (this.#barePods.cache.list(namespace).length > 0) return "agent";
    if (backend === "shadowpod" || this.#shadows.cache.list(namespace).length > 0) return "ShadowPod";
    if (this.#deployments.cache.state(namespace) === "ready") return "Deployment";
    const hasShadows =
      backend === "auto" && tunnel.expectsController && this.#shadows.cache.state(namespace) === "ready";
    return hasShadows ? "ShadowPod" : "agent";
  }

  /** Twins have the address of the relay's Service in their specs, so one that was deleted must get it again. */
  #withFormerAddress(service: Service): Service {
    const { namespace = "", name } = service.metadata;
    if (name !== this.#metadataIn(namespace).name) return service;
    const addresses = this.#view.twinsIn(namespace).map(relayAddressOf);
    const clusterIP = addresses.find(Boolean);
    return clusterIP ? { ...service, spec: { ...service.spec, clusterIP } } : service;
  }

  #directAddress(metadata: Metadata, { status }: Pod): Address | undefined {
    if (this.#options.tunnel.directPath === "none") return undefined;
    const service = this.#services.cache.get({ ...metadata, name: objects.directNameOf(metadata) });
    const balancer = service?.status?.loadBalancer?.ingress?.[0];
    const [address, port] =
      service?.spec.type === "LoadBalancer"
        ? [balancer?.ip ?? balancer?.hostname, relayPorts.link]
        : [status?.hostIP, service?.spec.ports?.[0]?.nodePort];
    // The provider chooses the address, and must not aim the agent at its own machine.
    return address && port && !isLocal(address) ? { address, port } : undefined;
  }
}
