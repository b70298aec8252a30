import fc from "fast-check";
import type { Facts, Offloaded } from "../../providers/kubernetes/tunnel/plan/facts.ts";
import { planOutbound, type OutboundPlan } from "../../providers/kubernetes/tunnel/plan/outbound.ts";
import { PortNumbers } from "../../providers/kubernetes/tunnel/plan/port-numbers.ts";
import type { Container, Endpoint, EndpointSlice, NetworkPolicy, Pod, PodSpec } from "../../src/kube/types.ts";
import type { Service, StringMap } from "../../src/kube/types.ts";
import { serviceNameLabel } from "../../src/translate/endpoint-slice.ts";
import { aContext, aMapping } from "./context.ts";

// Builders for the tunnel's plans. By default, all is in the namespace `home` and belongs to the Service `web`.

export interface PodFields extends Partial<PodSpec> {
  readonly namespace?: string;
  readonly labels?: StringMap;
  readonly annotations?: StringMap;
  readonly ports?: Container["ports"];
  readonly address?: string;
  readonly isReady?: boolean;
  readonly isTerminating?: boolean;
}

/** Its UID is its name. */
export function aPod(name: string, fields: PodFields = {}): Pod {
  const { namespace = "home", labels = { app: "web" }, annotations, ports, ...rest } = fields;
  const { address, isReady = true, isTerminating, ...spec } = rest;
  const deletion = isTerminating && { deletionTimestamp: "2026-01-01T00:00:00Z" };
  return {
    metadata: { namespace, name, uid: name, labels, annotations, ...deletion },
    spec: { containers: [{ name: "main", ports }], ...spec },
    status: { podIP: address, conditions: [{ type: "Ready", status: isReady ? "True" : "False" }] },
  };
}

const twinNamespaces: Record<string, string> = { home: "away", shop: "shop-away" };

export function aTwin(name: string, address: string, fields: PodFields = {}): Offloaded {
  const pod = aPod(name, { nodeName: "virtual", ...fields });
  const twinNamespace = twinNamespaces[fields.namespace ?? "home"] ?? "";
  return { pod, twin: aPod(name, { ...fields, namespace: twinNamespace, address }), twinNamespace, address };
}

export function aService(spec: Service["spec"] = {}, name = "web", namespace = "home"): Service {
  const ports = [{ name: "http", port: 80, targetPort: 8080 }];
  return { metadata: { namespace, name }, spec: { type: "ClusterIP", selector: { app: "web" }, ports, ...spec } };
}

/** An endpoint may be given as its address. */
export function aSlice(
  endpoints: (string | Endpoint)[],
  fields: Partial<EndpointSlice> = {},
  service = "web",
  namespace = "home",
): EndpointSlice {
  return {
    metadata: { namespace, name: `${service}-slice`, labels: { [serviceNameLabel]: service } },
    addressType: "IPv4",
    ports: [{ name: "http", port: 8080 }],
    endpoints: endpoints.map((each) => (typeof each === "string" ? { addresses: [each] } : each)),
    ...fields,
  };
}

export function aPolicy(spec: NetworkPolicy["spec"], namespace = "home"): NetworkPolicy {
  const policyTypes = [spec.egress ? "Egress" : "Ingress"];
  return { metadata: { namespace, name: "policy" }, spec: { podSelector: {}, policyTypes, ...spec } };
}

export interface World extends Partial<Facts> {
  readonly slices?: readonly EndpointSlice[];
  readonly twins?: readonly Offloaded[];
  /** Those that run on the consumer. */
  readonly pods?: readonly Pod[];
}

/**
 * Each Service of `home` and `shop` has a copy, whose cluster IP is 172.16.0.1 for the first Service and so on. The
 * tunnel's own Services get 172.17.0.1 and so on, as they are asked for.
 */
export function factsOf({ slices = [], twins = [], pods = [], ...fields }: World = {}): Facts {
  const { services = [aService()], policies = [] } = fields;
  const context = aContext({ mapping: aMapping(twinNamespaces), apiServerSupport: true });
  const clusterIps = new Map<string, string>();
  return {
    context,
    domain: "cluster.local",
    exports: [],
    ownPods: [],
    services,
    policies,
    policiesIn: (namespace) => policies.filter(({ metadata }) => metadata.namespace === namespace),
    namespaceLabels: (namespace) => ({ "kubernetes.io/metadata.name": namespace, team: namespace }),
    slicesOf: ({ metadata: { namespace, name } }) =>
      slices.filter(({ metadata }) => metadata.namespace === namespace && metadata.labels?.[serviceNameLabel] === name),
    copyOf(service) {
      const { metadata, spec } = service;
      const namespace = context.mapping.twinNamespace(metadata.namespace);
      const clusterIP = spec.clusterIP === "None" ? "None" : `172.16.0.${services.indexOf(service) + 1}`;
      return namespace ? { metadata: { ...metadata, namespace }, spec: { ...spec, clusterIP } } : undefined;
    },
    isBehindIngress: () => false,
    offloaded: new Map(twins.map((each) => [each.pod.metadata.uid ?? "", each])),
    offloadedIn: (namespace) => twins.filter(({ pod }) => pod.metadata.namespace === namespace),
    podAt: (address) => pods.find(({ status }) => status?.podIP === address),
    podNamed: (ref) => pods.find(({ metadata }) => metadata.name === ref.name),
    clusterIpOf(namespace, name) {
      const key = `${namespace}/${name}`;
      if (!clusterIps.has(key)) clusterIps.set(key, `172.17.0.${clusterIps.size + 1}`);
      return clusterIps.get(key);
    },
    ...fields,
  };
}

/** The plan of an agent that has just started, with a relay in each of these twin namespaces. */
export function planOf(facts: Facts, namespaces = ["away"]): OutboundPlan {
  return planOutbound(facts, new Map(namespaces.map((name) => [name, new PortNumbers()])));
}

const someLabels = fc.dictionary(fc.constantFrom("app", "tier"), fc.constantFrom("web", "db"), {
  noNullPrototype: true,
});
const aSelector = fc.oneof(
  someLabels.map((matchLabels) => ({ matchLabels })),
  fc
    .record({ key: fc.constantFrom("app", "zone"), operator: fc.constantFrom("Exists", "DoesNotExist") })
    .map((rule) => ({ matchExpressions: [rule] })),
);
const aPeer = fc.oneof(
  fc.record({ podSelector: aSelector }),
  fc.record({ podSelector: aSelector, namespaceSelector: fc.constantFrom({}, { matchLabels: { team: "shop" } }) }),
  fc.record({ ipBlock: fc.record({ cidr: fc.constantFrom("0.0.0.0/0", "::/0", "10.0.0.0/31") }) }),
);
export const anyProtocol = fc.constantFrom("TCP" as const, "UDP" as const);
const anyNamespace = fc.constantFrom("home", "shop");
const few = <T>(item: fc.Arbitrary<T>): fc.Arbitrary<T[]> => fc.array(item, { maxLength: 2 });
const aRule = fc.tuple(few(aPeer), few(fc.record({ protocol: anyProtocol, port: fc.constantFrom("http", 8080, 53) })));

/** Drawn from so few labels and ports that they often select the pods of `anyPodFields`. */
export const anyPolicies: fc.Arbitrary<NetworkPolicy[]> = fc.array(
  fc.tuple(anyNamespace, aSelector, fc.boolean(), few(aRule)).map(([namespace, podSelector, isEgress, rules]) => {
    const egress = rules.map(([to, ports]) => ({ to, ports }));
    const ingress = rules.map(([from, ports]) => ({ from, ports }));
    return aPolicy({ podSelector, ...(isEgress ? { egress } : { ingress }) }, namespace);
  }),
  { maxLength: 4 },
);

export const anyPodFields: fc.Arbitrary<PodFields> = fc.record({
  namespace: anyNamespace,
  labels: fc.oneof(fc.constant({ app: "web" }), someLabels, fc.constant({ app: "web", zone: "a" })),
  ports: few(fc.record({ name: fc.constant("http"), protocol: anyProtocol, containerPort: fc.constantFrom(8080, 53) })),
  isTerminating: fc.constantFrom(false, false, true),
});

/** Some are a sibling node's, and some share an address. */
export const anyTwins: fc.Arbitrary<Offloaded[]> = fc
  .array(fc.tuple(anyPodFields, fc.nat(7), fc.constantFrom("virtual", "virtual", "sibling")), {
    minLength: 2,
    maxLength: 6,
  })
  .map((all) =>
    all.map(([fields, host, nodeName], index) => aTwin(`twin-${index}`, `10.1.0.${host}`, { ...fields, nodeName })),
  );
