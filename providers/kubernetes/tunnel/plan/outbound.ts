import { portKey, relayPorts, type Name, type Port, type RelayTable, type Route } from "../../../../src/api/relay.ts";
import { digest, fitName, keyOf } from "../../../../src/kube/objects.ts";
import type { Service } from "../../../../src/kube/types.ts";
import { declaredPorts } from "../../../../src/translate/pod-ports.ts";
import { relayNameOf } from "../naming.ts";
import { backendsOf, usable, type Backend } from "./backends.ts";
import { CallerGroups } from "./caller-groups.ts";
import { carried, isApiServer, isHeadless, portsOf, type Facts, type Offloaded } from "./facts.ts";
import { clusterIpNames, externalNames, headlessNames, podName, type Member } from "./names.ts";
import type { PortNumbers } from "./port-numbers.ts";

// From the provider towards the consumer: what each relay listens on, and what its names resolve to.

/** A headless Service gives this many of its pods on the consumer an address on the provider, since each costs a Service. */
export const mostAliasesPerService = 100;

/** A Service on the provider that selects the relay, for something that has no copy there. */
export interface Alias {
  readonly name: string;
  readonly source: Service;
  readonly ports: readonly (Port & { readonly targetPort: number })[];
}

/** The backends on the consumer that the agent may dial for one port of a relay. */
export interface Exit {
  readonly backends: readonly Backend[];
  readonly portName: string;
}

export interface RelayPlan {
  readonly table: RelayTable;
  readonly aliases: readonly Alias[];
  /** By `portKey`. */
  readonly exits: ReadonlyMap<string, Exit>;
}

/** How a Service's copy would select the relay. */
export interface Detour {
  /** The relay's ports, by the name of the Service's port. */
  readonly ports: Readonly<Record<string, number>>;
  readonly hasTwins: boolean;
}

export interface OutboundPlan {
  /** By twin namespace. */
  readonly relays: ReadonlyMap<string, RelayPlan>;
  /** For the copied Services that have endpoints on the consumer, by their keys. */
  readonly detours: ReadonlyMap<string, Detour>;
  readonly callers: ReadonlyMap<string, Offloaded>;
  /** What does not fit, with the Service to tell. */
  readonly overflows: readonly (readonly [Service, string])[];
}

/** The twin namespaces whose Services have endpoints on the consumer, which a twin of any namespace may call. */
export function namespacesWithExits(facts: Facts): Set<string> {
  const needsRelay = (service: Service): boolean => backendsOf(service, facts).some(({ isTwin }) => !isTwin);
  return new Set(
    facts.services.flatMap((service) => (needsRelay(service) && facts.copyOf(service)?.metadata.namespace) || []),
  );
}

/** `numbers` has an entry for each twin namespace that is to have a relay. */
export function planOutbound(facts: Facts, numbers: ReadonlyMap<string, PortNumbers>): OutboundPlan {
  const groups = new CallerGroups(facts);
  const overflows: [Service, string][] = [];
  const drafts = new Map(
    [...numbers].map(([name, each]) => [name, new RelayDraft(name, each, facts, groups, overflows)]),
  );
  const detours = new Map<string, Detour>();
  const sharedNames = groups.callers.flatMap(({ address }) => {
    const twin = groups.byAddress.get(address);
    return twin ? [podName(twin, facts.domain)] : [];
  });

  for (const service of facts.services) {
    const copy = facts.copyOf(service);
    if (!copy && !isExported(service, facts)) continue;
    const backends = backendsOf(service, facts);
    if (service.spec.type === "ExternalName") sharedNames.push(...externalNames(service, facts.domain));
    else if (!copy) for (const draft of drafts.values()) draft.addExported(service, backends);
    else {
      const draft = drafts.get(copy.metadata.namespace ?? "");
      if (isHeadless(service)) {
        sharedNames.push(...headlessNames(service, membersOf(service, backends, draft), facts.domain));
        continue;
      }
      const { clusterIP } = copy.spec;
      if (clusterIP && !isHeadless(copy)) sharedNames.push(...clusterIpNames(service, clusterIP, facts.domain));
      // The relay has every Service's routes, so that a copy can switch to it and back without losing a call.
      const isPublic = copy.spec.type !== "ClusterIP" || facts.isBehindIngress(service);
      const ports = draft?.addRoutes(service, backends, isPublic);
      // To a pod on the virtual node, only twins are local.
      if (!ports || backends.every(({ isTwin }) => isTwin) || service.spec.internalTrafficPolicy === "Local") continue;
      const byName = Object.fromEntries(ports.map(({ name, targetPort }) => [name, targetPort]));
      detours.set(keyOf(service.metadata), { ports: byName, hasTwins: backends.some(({ isTwin }) => isTwin) });
    }
  }
  const relays = new Map([...drafts].map(([name, draft]) => [name, draft.finish(sharedNames)]));
  return { relays, detours, callers: groups.byAddress, overflows };
}

function isExported(service: Service, { exports, context }: Facts): boolean {
  if (isApiServer(service)) return context.apiServerSupport;
  const { namespace, name } = service.metadata;
  return !context.mapping.has(namespace) && [name, "*"].some((each) => exports.includes(`${namespace}/${each}`));
}

/** A twin keeps its address. A pod on the consumer has one only where a relay stands in for it. */
function membersOf(service: Service, backends: readonly Backend[], draft: RelayDraft | undefined): Member[] {
  const twins = backends.filter(({ isTwin }) => isTwin).map((backend) => ({ backend, address: backend.address }));
  return [
    ...twins,
    ...(draft?.addMembers(
      service,
      backends.filter(({ isTwin }) => !isTwin),
    ) ?? []),
  ];
}

type RoutedPort = Alias["ports"][number] & { readonly name: string };

/** Collects one relay's routes, aliases and names. */
class RelayDraft {
  readonly #routes: Route[] = [];
  readonly #aliases = new Map<string, Alias>();
  readonly #exits = new Map<string, Exit>();
  readonly #names: Name[] = [];
  readonly #namespace: string;
  readonly #numbers: PortNumbers;
  readonly #facts: Facts;
  readonly #groups: CallerGroups;
  readonly #overflows: [Service, string][];

  constructor(
    namespace: string,
    numbers: PortNumbers,
    facts: Facts,
    groups: CallerGroups,
    overflows: [Service, string][],
  ) {
    this.#namespace = namespace;
    this.#numbers = numbers;
    this.#facts = facts;
    this.#groups = groups;
    this.#overflows = overflows;
  }

  addRoutes(service: Service, backends: readonly Backend[], isPublic = false): RoutedPort[] {
    const { sessionAffinity, sessionAffinityConfig } = service.spec;
    const affinitySeconds =
      sessionAffinity === "ClientIP" ? (sessionAffinityConfig?.clientIP?.timeoutSeconds ?? 10_800) : undefined;
    return portsOf(service).flatMap(({ name, port, protocol }) => {
      const route = { key: `${keyOf(service.metadata)} ${protocol} ${port}`, protocol, affinitySeconds };
      const targetPort = this.#addRoute(service, { ...route, ...(isPublic && { isPublic }) }, backends, name);
      return targetPort ? [{ name, port, protocol, targetPort }] : [];
    });
  }

  addExported(service: Service, backends: readonly Backend[]): void {
    const { domain, context, clusterIpOf } = this.#facts;
    if (isHeadless(service))
      return void this.#names.push(...headlessNames(service, this.addMembers(service, backends), domain));
    const ports = this.addRoutes(service, backends);
    const address = isApiServer(service)
      ? clusterIpOf(this.#namespace, relayNameOf(context.homeId))
      : this.#addAlias(service, "", ports);
    if (address) this.#names.push(...clusterIpNames(service, address, domain));
  }

  /** Gives each of these pods on the consumer a cluster IP, with the Service's target ports and the pod's declared ones. */
  addMembers(service: Service, backends: readonly Backend[]): Member[] {
    if (backends.length > mostAliasesPerService)
      this.#overflows.push([service, `only ${mostAliasesPerService} of its endpoints in this cluster get an address`]);
    return backends.slice(0, mostAliasesPerService).flatMap((backend) => {
      const member = backend.hostname ?? backend.id;
      const ofService = portsOf(service).map(({ name, protocol }) => ({ protocol, port: backend.ports.get(name) }));
      const declared = carried(backend.pod && declaredPorts(backend.pod)).map((each) => ({
        ...each,
        port: each.containerPort,
      }));
      const distinct = new Map(
        [...ofService, ...declared].flatMap(({ protocol, port }) =>
          port ? [[portKey({ protocol, port }), { protocol, port }]] : [],
        ),
      );
      const ports = [...distinct.values()].flatMap(({ protocol, port }) => {
        // An address leads to its pod whether or not that is ready.
        const alone = { ...backend, isReady: true, ports: new Map([["", port]]) };
        const key = `${keyOf(service.metadata)} ${member} ${protocol} ${port}`;
        const targetPort = this.#addRoute(service, { key, protocol }, [alone], "");
        return targetPort ? [{ port, protocol, targetPort }] : [];
      });
      const address = this.#addAlias(service, member, ports);
      return address ? [{ backend, address }] : [];
    });
  }

  finish(sharedNames: readonly Name[]): RelayPlan {
    this.#numbers.freeUnused();
    const dns = { domain: this.#facts.domain, names: [...sharedNames, ...this.#names] };
    const table = { routes: this.#routes, callers: this.#groups.callers, dns };
    return { table, aliases: [...this.#aliases.values()], exits: this.#exits };
  }

  #addRoute(
    service: Service,
    route: Omit<Route, "port" | "targets">,
    backends: readonly Backend[],
    portName: string,
  ): number | undefined {
    const { protocol } = route;
    const port = isApiServer(service) ? relayPorts.apiServer : this.#numbers.of(route.key);
    if (!port) return void this.#overflows.push([service, "the relay has no port left for it"]);
    const targets = usable(backends, portName).map(({ id, isTwin, address, pod, ports }) => {
      const at = { address, port: ports.get(portName) ?? 0 };
      return isTwin && pod ? { id, at, denied: this.#groups.deniedAt(pod, { protocol, port: at.port }) } : { id };
    });
    this.#routes.push({ ...route, port, targets });
    this.#exits.set(portKey({ protocol, port }), { backends: backends.filter(({ isTwin }) => !isTwin), portName });
    return port;
  }

  /** Returns the alias's cluster IP, once it has one. */
  #addAlias(source: Service, member: string, ports: Alias["ports"]): string | undefined {
    const { context, clusterIpOf } = this.#facts;
    const hash = digest([context.homeId, keyOf(source.metadata), member]).slice(0, 10);
    const name = `twinlet-${fitName(source.metadata.name, 44)}-${hash}`;
    this.#aliases.set(name, { name, source, ports });
    return clusterIpOf(this.#namespace, name);
  }
}
