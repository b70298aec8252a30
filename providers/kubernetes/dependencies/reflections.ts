import { prepareAll, type PodDependency, type TwinInputs } from "../../../src/backend/dependency.ts";
import { ingressKind } from "../../../src/kinds/ingress.ts";
import type { Kind } from "../../../src/kinds/kind.ts";
import { kindTable, type KindName } from "../../../src/kinds/table.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import { configMaps, ingresses } from "../../../src/kube/resources.ts";
import type { ConfigMap, Ingress, KubeObject, Pod, Secret } from "../../../src/kube/types.ts";
import { CustomSync } from "../custom-resources/custom-sync.ts";
import { DeviceSwitch } from "../devices/switch.ts";
import { withAddressesHome } from "../network/addresses-home.ts";
import { reflectPolicies } from "../network/policies.ts";
import { reflectServices } from "../network/services.ts";
import type { ProviderOptions } from "../options.ts";
import type { TwinPods } from "../pods/twin-pods.ts";
import { Volumes } from "../storage/volumes.ts";
import { refuseRelayKey, TunnelSwitch } from "../tunnel/switch.ts";
import { reflectBudgets } from "./budgets.ts";
import { bringEventsHome } from "./events-home.ts";
import { unscopedCopies } from "./joining.ts";
import { Outgoing, type ReflectingKind, type RunningKind } from "./outgoing.ts";
import { copiedDependency } from "./pod-dependencies.ts";
import { providerTokens } from "./provider-tokens.ts";
import { reflectSecrets, SecretUsers, watchTwinSecrets } from "./secrets.ts";
import { keepServiceVariables } from "./service-variables.ts";

/** Runs every kind but pods that travels between the two clusters. */
export class Reflections {
  /** Our Secrets on the provider, those with pods' tokens included. */
  readonly twinSecrets: Cache<Secret>;
  readonly custom: CustomSync;
  readonly tunnel: TunnelSwitch;
  readonly devices: DeviceSwitch;
  readonly #running: readonly RunningKind[];
  readonly #claims: readonly PodDependency[];
  readonly #copies: readonly PodDependency[];
  /** What a new twin needs in a shared twin namespace. */
  readonly #neighbours: readonly PodDependency[];
  #wake: ((pod: NamespacedRef) => void) | undefined;

  constructor(options: ProviderOptions, twins: TwinPods) {
    const outgoing = new Outgoing(options, twins);
    const isOn = (name: KindName): boolean => options.kinds[name].workers > 0;
    const secretUsers = new SecretUsers();
    this.twinSecrets = watchTwinSecrets(outgoing);
    const ingress = isOn("ingress") ? reflectIngresses(outgoing) : undefined;
    const claims = isOn("persistentvolumeclaim") ? [new Volumes(outgoing)] : [];
    const tunnel = (this.tunnel = new TunnelSwitch(options));
    const services = isOn("service") ? reflectServices(outgoing, tunnel) : undefined;
    const copied = [
      ...reflectSimpleKinds(outgoing, kindTable),
      ...(isOn("secret") ? [reflectSecrets(outgoing, this.twinSecrets, secretUsers, ingress?.source)] : []),
      ...(isOn("networkpolicy") ? [reflectPolicies(outgoing, tunnel)] : []),
      ...(isOn("poddisruptionbudget") ? [reflectBudgets(outgoing)] : []),
      ...(services ?? []),
      ...(ingress ? [ingress] : []),
    ];
    const running = (this.#running = [...podKinds(outgoing), ...claims, ...copied]);
    this.devices = new DeviceSwitch(outgoing);
    this.#claims = [...claims, this.devices].map(({ dependency }) => dependency);
    this.#copies = [...copied.flatMap(({ dependency }) => dependency ?? []), providerTokens(options, this.twinSecrets)];
    this.#neighbours = [
      unscopedCopies(
        options,
        copied.map(({ target }) => target),
      ),
      ...(services ? [keepServiceVariables(options, services[0], twinConfigMaps(outgoing, copied))] : []),
    ];
    tunnel.start({ options, services: services?.[0], ingresses: ingress?.target, wakePod: (pod) => this.#wake?.(pod) });
    const followEvents = isOn("event") ? bringEventsHome(options, running) : undefined;
    this.custom = new CustomSync(outgoing, { sources: running.map(({ source }) => source), secretUsers, followEvents });
  }

  enqueueAll(): void {
    for (const kind of [...this.#running, this.custom, this.devices]) kind.enqueueAll?.();
  }

  /** Sets who hears that a pod which had to wait should be tried again. */
  onDependencyChange(wake: (pod: NamespacedRef) => void): void {
    this.#wake = wake;
  }

  /** Puts all of a pod's dependencies on the provider, before its twin is created. */
  prepareTwin(pod: Pod): Promise<TwinInputs> {
    return this.#prepare([...this.#claims, ...this.#copies, ...this.#neighbours, this.tunnel.dependency], pod);
  }

  /** The same before an edit of the twin, which can add no claim. */
  async prepare(pod: Pod): Promise<void> {
    refuseRelayKey(pod);
    await this.#prepare(this.#copies, pod);
  }

  #prepare(dependencies: readonly PodDependency[], pod: Pod): Promise<TwinInputs> {
    const { namespace = "", name } = pod.metadata;
    return prepareAll(dependencies, { pod, wake: () => this.#wake?.({ namespace, name }) });
  }
}

/** Runs the kinds that need nothing but their entry in the table. */
export function reflectSimpleKinds(outgoing: Outgoing, kinds: readonly Kind[]): RunningKind[] {
  return kinds.flatMap((kind) => {
    const { name, resource, permissions, translation } = kind;
    const settings = outgoing.options.kinds[name];
    if (!translation || !settings?.workers) return [];
    const scope = permissions.every(({ loss }) => loss) ? { optional: true } : {};
    const running = outgoing.reflect(outgoing.underPolicy(resource, settings.policy, translation), {
      source: outgoing.homeCache(resource, scope),
      target: outgoing.twinCache(resource, scope),
      workers: settings.workers,
    });
    return [{ ...running, dependency: copiedDependency(outgoing.options, kind, running) }];
  });
}

/** The cache of the reflection, which saves a watch. If ConfigMaps are not copied, one of the shared twin namespaces. */
function twinConfigMaps(outgoing: Outgoing, running: readonly RunningKind[]): Cache<ConfigMap> {
  const reflected = running.find(({ target }) => target.resource === configMaps);
  if (reflected) return reflected.target as Cache<ConfigMap>;
  const cache = outgoing.twinCache(configMaps);
  outgoing.options.translation.follow(({ mapping }) => cache.setNamespaces(mapping.sharing?.keys() ?? []));
  return cache;
}

function reflectIngresses(outgoing: Outgoing): ReflectingKind<Ingress> {
  const { options } = outgoing;
  const { policy, workers } = options.kinds.ingress;
  const source = outgoing.homeCache(ingresses, { optional: true });
  const kind = withAddressesHome(ingressKind(policy, options.translation.value.classes), source, options, () => true);
  return outgoing.reflect(kind, { source, target: outgoing.twinCache(ingresses, { optional: true }), workers });
}

/** The pod controller runs pods. They are listed here for their Events, and for the Secrets that their patches name. */
function podKinds({ options, twins }: Outgoing): RunningKind[] {
  return [twins.cache, twins.shadows].map((target) => ({
    source: options.homePods,
    target,
    sourceOf: (twin: KubeObject) => twins.podOf(twin),
    view: (twin: KubeObject) => twins.withSourceRecords(twin),
  }));
}
