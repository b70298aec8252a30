import type { Name } from "../../../../src/api/relay.ts";
import { keyOf } from "../../../../src/kube/objects.ts";
import { isFinished } from "../../../../src/kube/pods.ts";
import type { Service } from "../../../../src/kube/types.ts";
import { backendsOf, type Backend } from "./backends.ts";
import { CallerGroups } from "./caller-groups.ts";
import { isApiServer, isHeadless, type Facts, type Offloaded } from "./facts.ts";
import {
  clusterIpNames,
  externalNames,
  headlessNames,
  homePointers,
  ownNameKeys,
  podName,
  type Member,
} from "./names.ts";
import type { PortNumbers } from "./port-numbers.ts";
import { RelayDraft, type RelayPlan } from "./relay-draft.ts";

export type { Alias, RelayPlan } from "./relay-draft.ts";

// From the provider towards the consumer: what each relay listens on, and what its names resolve to.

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

/** `numbers` has an entry for each twin namespace that is to have a relay. Those in `dnsOnly` carry no calls. */
export function planOutbound(
  facts: Facts,
  numbers: ReadonlyMap<string, PortNumbers>,
  dnsOnly: ReadonlySet<string> = new Set(),
): OutboundPlan {
  const groups = new CallerGroups(facts);
  const carrying = [...numbers].filter(([name]) => !dnsOnly.has(name));
  const drafts = new Map(carrying.map(([name, each]) => [name, new RelayDraft(name, each, facts, groups)]));
  const detours = new Map<string, Detour>();
  const { domain } = facts;
  const services = facts.services.filter((service) => facts.copyOf(service) ?? isExported(service, facts));
  // The two clusters may use one range. These come first, so that what an address means on the provider replaces them.
  const names: Name[] = services.flatMap((service) => homePointers(service, domain));
  const podNames = Array.from(groups.byAddress.values(), (twin) => podName(twin, domain));

  for (const service of services) {
    const [copy, backends] = [facts.copyOf(service), backendsOf(service, facts)];
    const draft = drafts.get(copy?.metadata.namespace ?? "");
    if (service.spec.type === "ExternalName") names.push(...externalNames(service, domain));
    else if (!copy) for (const each of drafts.values()) each.addExported(service, backends);
    else if (isHeadless(service))
      names.push(...headlessNames(service, membersOf(service, backends, draft, facts), domain));
    else {
      const { clusterIP, type } = copy.spec;
      if (clusterIP && !isHeadless(copy)) names.push(...clusterIpNames(service, clusterIP, domain));
      const isPublic = type === "NodePort" || type === "LoadBalancer" || facts.isBehindIngress(service);
      // The relay has every Service's routes, so that a copy can switch to it and back without losing a call.
      const ports = draft?.addRoutes(service, backends, isPublic);
      if (!ports || !needsDetour(service, backends)) continue;
      const byName = Object.fromEntries(ports.map(({ name, targetPort }) => [name, targetPort]));
      detours.set(keyOf(service.metadata), { ports: byName, hasTwins: backends.some(({ isTwin }) => isTwin) });
    }
  }
  const relays = new Map([...drafts].map(([name, draft]) => [name, draft.finish([...names, ...podNames])]));
  for (const name of dnsOnly) relays.set(name, dnsOnlyPlan(facts, groups, names, podNames));
  const overflows = [...drafts.values()].flatMap((draft) => draft.overflows);
  return { relays, detours, callers: groups.byAddress, overflows };
}

/** Its stored table leaves out what changes with every twin, so that a pod costs no write for it. */
function dnsOnlyPlan(facts: Facts, { callers }: CallerGroups, names: Name[], podNames: Name[]): RelayPlan {
  const { domain, context, offloaded } = facts;
  const addresses = context.network.homeApi?.aliases ?? [];
  const apiServer = addresses.length > 0 ? [{ name: `kubernetes.default.svc.${domain}`, addresses }] : [];
  const dns = { domain, names: [...names, ...apiServer], isOpen: true };
  const starting = facts.ownPods.filter(
    ({ metadata, status }) => !offloaded.has(metadata.uid ?? "") && !isFinished(status),
  );
  const awaited = starting.flatMap((pod) => ownNameKeys(pod, domain) ?? []);
  const table = { routes: [], callers, dns: { ...dns, names: [...dns.names, ...podNames], awaited } };
  return { table, stored: { routes: [], dns }, aliases: [], exits: new Map() };
}

/** To a pod on the virtual node, only twins are local. */
function needsDetour({ spec }: Service, backends: readonly Backend[]): boolean {
  return spec.internalTrafficPolicy !== "Local" && backends.some(({ isTwin }) => !isTwin);
}

function isExported(service: Service, { exports, context }: Facts): boolean {
  if (isApiServer(service)) return context.apiServerSupport;
  const { namespace, name } = service.metadata;
  return !context.mapping.has(namespace) && [name, "*"].some((each) => exports.includes(`${namespace}/${each}`));
}

/** A twin keeps its address. A pod on the consumer has one where a relay stands in for it, or the network is routed. */
function membersOf(
  service: Service,
  backends: readonly Backend[],
  draft: RelayDraft | undefined,
  { context: { network } }: Facts,
): Member[] {
  const twins = backends.filter(({ isTwin }) => isTwin).map((backend) => ({ backend, address: backend.address }));
  const atHome = backends.filter(({ isTwin }) => !isTwin);
  const routed = (backend: Backend): Member[] => {
    const address = network.carriesPodAddresses && network.addressOnProvider(backend.address, () => undefined);
    return address ? [{ backend, address }] : [];
  };
  return [...twins, ...(draft?.addMembers(service, atHome) ?? atHome.flatMap(routed))];
}
