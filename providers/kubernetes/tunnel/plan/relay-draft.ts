import { portKey, relayPorts, type Name, type Port, type RelayTable, type Route } from "../../../../src/api/relay.ts";
import { digest, fitName, keyOf } from "../../../../src/kube/objects.ts";
import type { Service } from "../../../../src/kube/types.ts";
import { declaredPorts } from "../../../../src/translate/pod-ports.ts";
import { groupBy } from "../../../../src/util/group-by.ts";
import { relayNameOf } from "../naming.ts";
import { targetIdOf, usable, type Backend } from "./backends.ts";
import type { CallerGroups } from "./caller-groups.ts";
import { carried, isApiServer, isHeadless, portsOf, type Facts } from "./facts.ts";
import { clusterIpNames, headlessNames, type Member } from "./names.ts";
import type { PortNumbers } from "./port-numbers.ts";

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
  /** What a relay that restarts while the agent is away is given, if not the whole table. */
  readonly stored?: RelayTable;
  readonly aliases: readonly Alias[];
  /** By `portKey`. */
  readonly exits: ReadonlyMap<string, Exit>;
}

type RoutedPort = Alias["ports"][number] & { readonly name: string };

/** Collects one relay's routes, aliases and names. */
export class RelayDraft {
  /** What does not fit, with the Service to tell. */
  readonly overflows: [Service, string][] = [];
  readonly #routes: Route[] = [];
  readonly #aliases = new Map<string, Alias>();
  readonly #exits = new Map<string, Exit>();
  readonly #names: Name[] = [];
  readonly #namespace: string;
  readonly #numbers: PortNumbers;
  readonly #facts: Facts;
  readonly #groups: CallerGroups;

  constructor(namespace: string, numbers: PortNumbers, facts: Facts, groups: CallerGroups) {
    this.#namespace = namespace;
    this.#numbers = numbers;
    this.#facts = facts;
    this.#groups = groups;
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
    const pods = [...groupBy(backends, ({ address }) => address)];
    if (pods.length > mostAliasesPerService) {
      this.overflows.push([service, `only ${mostAliasesPerService} of its endpoints in this cluster get an address`]);
      // Only ready pods have names, so they come first.
      const rank = (listed: Backend[]): number => Number(!listed.some(({ isReady }) => isReady));
      pods.sort(([, a], [, b]) => rank(a) - rank(b));
    }
    const byHostname = groupBy(pods, ([, listed]) => listed[0]?.hostname);
    return pods.slice(0, mostAliasesPerService).flatMap(([podAddress, listed]) => {
      const [first] = listed;
      if (!first) return [];
      // A StatefulSet's member keeps its alias when its address changes. Pods that share a host name need one each.
      const member = first.hostname && byHostname.get(first.hostname)?.length === 1 ? first.hostname : podAddress;
      const ports = memberPorts(service, listed).flatMap(({ protocol, port }) => {
        // An address leads to its pod whether or not that is ready.
        const alone = { ...first, isReady: true, ports: new Map([["", port]]) };
        const key = `${keyOf(service.metadata)} ${member} ${protocol} ${port}`;
        const targetPort = this.#addRoute(service, { key, protocol }, [alone], "");
        return targetPort ? [{ port, protocol, targetPort }] : [];
      });
      const address = this.#addAlias(service, member, ports);
      return address ? listed.map((backend) => ({ backend, address })) : [];
    });
  }

  /** Of two records with one name, the later counts. */
  finish(sharedNames: readonly Name[]): RelayPlan {
    this.#numbers.freeUnused();
    const names = new Map([...sharedNames, ...this.#names].map((each) => [each.name, each]));
    const dns = { domain: this.#facts.domain, names: [...names.values()] };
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
    if (!port) return void this.overflows.push([service, "the relay has no port left for it"]);
    const current = backends.filter((each) => !this.#hasLostAddress(each));
    const targets = usable(current, portName).map((backend) => {
      const { isTwin, address, pod, ports } = backend;
      const [id, at] = [targetIdOf(backend, portName), { address, port: ports.get(portName) ?? 0 }];
      return isTwin && pod ? { id, at, denied: this.#groups.deniedAt(pod, { ...at, protocol }) } : { id };
    });
    this.#routes.push({ ...route, port, targets });
    this.#exits.set(portKey({ protocol, port }), { backends: backends.filter(({ isTwin }) => !isTwin), portName });
    return port;
  }

  /** A call to such a twin would reach another, under the wrong pod's policies. */
  #hasLostAddress({ isTwin, address, pod }: Backend): boolean {
    const owner = isTwin && this.#groups.byAddress.get(address);
    return !!owner && owner.pod.metadata.uid !== pod?.metadata.uid;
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

/** `listed` is one pod, once for each slice that has it. */
function memberPorts(service: Service, listed: readonly Backend[]): Port[] {
  const ports = listed.flatMap(({ pod, ports: targets }) => [
    ...portsOf(service).map(({ name, protocol }) => ({ protocol, port: targets.get(name) ?? 0 })),
    ...carried(pod && declaredPorts(pod)).map(({ protocol, containerPort }) => ({ protocol, port: containerPort })),
  ]);
  return [...new Map(ports.filter(({ port }) => port > 0).map((port) => [portKey(port), port])).values()];
}
