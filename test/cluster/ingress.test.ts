import { describe, expect, test } from "vitest";
import { consumer, provider, startAgent, useAgent, type Cluster } from "../support/index.ts";
import { narrowConsumerRole, narrowProviderRole } from "../support/narrow-roles.ts";
import { aSecret, aService, caughtUp, decoded, skipped, waitForEvent, writesTo } from "../support/reflected.ts";
import { declareVirtualNode } from "../support/virtual-node.ts";

const internal = "service.beta.kubernetes.io/aws-load-balancer-internal";
const legacyClass = "kubernetes.io/ingress.class";
const defaultBackend = { service: { name: "web", port: { number: 80 } } };

function anIngress(name: string, spec = {}, metadata = {}) {
  const kind = { apiVersion: "networking.k8s.io/v1", kind: "Ingress" };
  return { ...kind, metadata: { name, ...metadata }, spec: { defaultBackend, ...spec } };
}

function aBalancer(name: string, spec = {}, metadata = {}) {
  return aService(name, { type: "LoadBalancer", allocateLoadBalancerNodePorts: false, ...spec }, metadata);
}

/** Plays the controller that gives addresses. */
async function assign(cluster: Cluster, plural: string, name: string, ingress: object[] | null) {
  await cluster.waitFor(plural, name);
  await cluster.patch(plural, `${name}/status`, { status: { loadBalancer: { ingress } } });
}

function shows(cluster: Cluster, plural: string, name: string, addresses: object[] | undefined) {
  return cluster.waitFor(plural, name, ({ status }) => expect(status.loadBalancer.ingress).toEqual(addresses));
}

const kinds = [
  { plural: "ingresses", make: anIngress, mode: {} },
  { plural: "services", make: aBalancer, mode: { ipMode: "Proxy" } },
];

describe("Ingresses and load balancers", () => {
  const agent = useAgent({
    flags: [
      "--remote-real-ingress-class-name=edge",
      "--remote-real-load-balancer-class-name=example.com/metal",
      "--ingress-class-map=nginx-private=inside",
      "--remote-external-cidr=198.18.3.0/24",
      "--remote-external-cidr-remap=198.18.4.0/24",
      "--twin-patience=2s",
    ],
  });
  const { home, twin } = agent;

  test("get the provider's class in place of home's", async () => {
    const annotations = { "kubernetes.io/ingress.class": "nginx", note: "kept" };
    await home.create(anIngress("classy", { ingressClassName: "nginx" }, { annotations }));
    await home.create(aBalancer("classy", { loadBalancerClass: "example.com/home" }));
    const { spec, metadata } = await twin.waitFor("ingresses", "classy");
    expect(spec).toEqual({ defaultBackend, ingressClassName: "edge" });
    expect(metadata.annotations.note).toBe("kept");
    expect(metadata.annotations["kubernetes.io/ingress.class"]).toBeUndefined();
    expect((await twin.waitFor("services", "classy")).spec.loadBalancerClass).toBe("example.com/metal");
  });

  test("get no address if they are internal, unless their class is mapped or they allow it", async () => {
    const annotations = { [internal]: "true", "service.beta.kubernetes.io/load-balancer-source-ranges": "10.0.0.0/8" };
    const spec = { allocateLoadBalancerNodePorts: true, externalTrafficPolicy: "Local" };
    await home.create(aBalancer("inner", { ...spec, loadBalancerSourceRanges: ["10.0.0.0/8"] }, { annotations }));
    for (const name of ["gce-internal", "nginx-private"]) {
      await home.create(aSecret(name));
      await home.create(anIngress(name, { tls: [{ secretName: name }] }, { annotations: { [legacyClass]: name } }));
    }
    const copy = await twin.waitFor("services", "inner");
    expect([copy.spec.type, copy.spec.ports[0].nodePort]).toEqual(["ClusterIP", undefined]);
    expect((await waitForEvent(home, "inner", "KeptPrivate")).message).toContain(internal);
    expect((await waitForEvent(home, "gce-internal", "KeptPrivate")).message).toContain("-class-map gce-internal=");
    expect((await twin.waitFor("ingresses", "nginx-private")).spec.ingressClassName).toBe("inside");
    await twin.waitFor("secrets", "nginx-private");
    for (const plural of ["ingresses", "secrets"]) expect(await twin.get(plural, "gce-internal")).toBeUndefined();

    const allow = { metadata: { annotations: { "twinlet.dev/allow-public-address": "true" } } };
    await home.patch("services", "inner", allow);
    await home.patch("ingresses", "gce-internal", allow);
    await twin.waitFor("services", "inner", ({ spec }) => spec.type === "LoadBalancer");
    for (const plural of ["ingresses", "secrets"]) await twin.waitFor(plural, "gce-internal");
  });

  test("mend in place the copies that were made with no class and with every annotation", async (context) => {
    const agent = await startAgent(context, { start: false });
    const { home, twin } = agent;
    const claim = "kubernetes.digitalocean.com/load-balancer-id";
    const origin = { "offloading.liqo.io/origin": "earlier" };
    /** Creates a source, and its copy as an earlier agent applied it. Returns the copy's UID. */
    const leave = async (source, copy): Promise<string> => {
      await home.create(source);
      const group = copy.kind === "Ingress" ? "/apis/networking.k8s.io/v1" : "/api/v1";
      const plural = { Ingress: "ingresses", Service: "services", Secret: "secrets" }[copy.kind];
      const path = `${group}/namespaces/${twin.namespace}/${plural}/${copy.metadata.name}?fieldManager=reflection.liqo.io`;
      const body = { ...copy, metadata: { ...copy.metadata, labels: origin } };
      return (await twin.request("PATCH", path, body, { "content-type": "application/apply-patch+yaml" })).metadata.uid;
    };
    const inner = aBalancer("inner", { allocateLoadBalancerNodePorts: true }, { annotations: { [internal]: "true" } });
    const classed = aBalancer("classed", {}, { annotations: { [claim]: "1" } });
    const tls = [{ secretName: "key" }];
    const uids = [
      await leave(inner, inner),
      await leave({ ...classed, spec: { ...classed.spec, loadBalancerClass: "example.com/home" } }, classed),
      await leave(anIngress("legacy", {}, { annotations: { [legacyClass]: "nginx" } }), anIngress("legacy")),
    ];
    await leave(anIngress("hidden", { tls, ingressClassName: "alb" }), anIngress("hidden", { tls }));
    await leave(aSecret("key"), aSecret("key"));
    // As the provider's admission does to an Ingress with no class.
    await twin.patch("ingresses", "legacy", { spec: { ingressClassName: "default" } });

    await agent.start({ flags: ["--home-cluster-id=earlier"] });
    const copies = [
      await twin.waitFor("services", "inner", ({ spec }) => spec.type === "ClusterIP" && !spec.ports[0].nodePort),
      await twin.waitFor("services", "classed", ({ spec }) => spec.loadBalancerClass === "example.com/home"),
      await twin.waitFor("ingresses", "legacy", ({ metadata }) => metadata.annotations?.[legacyClass] === "nginx"),
    ];
    expect(copies.map(({ metadata }) => metadata.uid)).toEqual(uids);
    expect([copies[1].metadata.annotations[claim], copies[2].spec.ingressClassName]).toEqual([undefined, undefined]);
    await twin.waitForDeletion("ingresses", "hidden");
    await twin.waitForDeletion("secrets", "key");

    await agent.restart({ flags: ["--home-cluster-id=earlier", "--load-balancer-class-map=*="] });
    const isPlain = ({ spec }) => spec.type === "LoadBalancer" && !spec.loadBalancerClass;
    expect((await twin.waitFor("services", "classed", isPlain)).metadata.uid).toBe(uids[1]);
  });

  test("take their classes from a VirtualNode, and follow a change", async (context) => {
    const agent = await startAgent(context, { direct: false, start: false });
    const offer = (name: string) => ({
      ingressClasses: [{ ingressClassName: "spare" }, { ingressClassName: name, default: true }],
      loadBalancerClasses: [{ loadBalancerClassName: `example.com/${name}` }],
    });
    const haveClass = async (name: string) => {
      await agent.twin.waitFor("ingresses", "web", ({ spec }) => spec.ingressClassName === name);
      await agent.twin.waitFor("services", "web", ({ spec }) => spec.loadBalancerClass === `example.com/${name}`);
    };
    await agent.start({ flags: await declareVirtualNode(agent, offer("first")) });
    for (const { make } of kinds) await agent.home.create(make("web"));
    await haveClass("first");
    await agent.home.patch("virtualnodes", agent.nodeName, { spec: offer("second") });
    await haveClass("second");
  });

  test("take a TLS Secret along for as long as a copied Ingress names it", async () => {
    for (const name of ["kept", "served"]) await home.create(aSecret(name, { "tls.key": name }));
    await home.create(anIngress("private", { tls: [{ secretName: "kept" }] }, skipped));
    await home.create(anIngress("secure", { tls: [{ secretName: "served" }] }));
    expect(decoded((await twin.waitFor("secrets", "served")).data["tls.key"])).toBe("served");
    expect(await twin.get("secrets", "kept")).toBeUndefined();
    await home.delete("ingresses", "secure");
    await twin.waitForDeletion("secrets", "served");
    await twin.waitForDeletion("ingresses", "secure");
  });

  test.for(kinds)("$plural show the provider's addresses at home while they last", async ({ plural, make, mode }) => {
    const name = `shown-${plural}`;
    await home.create(make(name));
    await assign(twin, plural, name, [{ ip: "198.18.3.1" }, { hostname: "edge.example.test" }]);
    await shows(home, plural, name, [{ ip: "198.18.4.1", ...mode }, { hostname: "edge.example.test" }]);
    await assign(twin, plural, name, null);
    await shows(home, plural, name, undefined);
    await assign(twin, plural, name, [{ ip: "198.18.7.1" }]);
    await shows(home, plural, name, [{ ip: "198.18.7.1", ...mode }]);
    await home.patch(plural, name, { metadata: skipped });
    await shows(home, plural, name, undefined);
    expect((await writesTo(provider, agent, name)).map(({ verb }) => verb)).toEqual(["patch", "delete"]);
  });

  test.for(kinds)("$plural keep the address that a controller at home gives", async ({ plural, make }) => {
    const [name, marker] = [`owned-${plural}`, `after-${plural}`];
    const at = (host: string) => [{ hostname: `${host}.example.test` }];
    await home.create(make(name));
    await assign(twin, plural, name, at("first"));
    await shows(home, plural, name, at("first"));
    await assign(home, plural, name, at("home"));
    await assign(twin, plural, name, at("second"));
    await home.create(make(marker));
    await assign(twin, plural, marker, at("marker"));
    await shows(home, plural, marker, at("marker"));
    expect((await home.get(plural, name)).status.loadBalancer.ingress).toEqual(at("home"));
  });

  test("say at home that the provider gives no address for their class", async () => {
    await home.create(anIngress("unserved-ingress"));
    await home.create(aBalancer("unserved-balancer"));
    expect((await waitForEvent(home, "unserved-ingress", "NoAddress")).message).toContain("the class edge");
    expect((await waitForEvent(home, "unserved-balancer", "NoAddress")).message).toContain("example.com/metal");
  });

  test("report a node port that is taken on the provider, and get it once it is free", async () => {
    // Servers allocate from the top of the range only, so this port is nobody else's.
    const spec = { type: "NodePort", ports: [{ port: 80, nodePort: 30041 }] };
    await twin.create(aService("squatter", spec));
    await home.create(aService("fixed", spec, { annotations: { "liqo.io/force-remote-node-port": "true" } }));
    expect((await waitForEvent(home, "fixed", "FailedReflection")).message).toMatch(/30041.*already allocated/);
    await caughtUp(agent, "services");
    await twin.delete("services", "squatter");
    expect((await twin.waitFor("services", "fixed")).spec.ports[0].nodePort).toBe(30041);
    await Promise.all([home.delete("services", "fixed"), twin.waitForDeletion("services", "fixed")]);
  });

  test("report a missing right on the object at home, and all else goes on", async (context) => {
    const agent = await startAgent(context, { start: false });
    context.onTestFinished(() => consumer.delete("clusterroles", agent.nodeName));
    await narrowProviderRole(agent, { ingresses: ["create", "patch"] });
    await narrowConsumerRole(agent, agent.nodeName, { "services/status": ["patch"] });
    await agent.start();
    await agent.home.create(anIngress("denied"));
    expect((await waitForEvent(agent.home, "denied", "FailedReflection")).message).toContain('resource "ingresses"');

    await agent.home.create(aBalancer("mute"));
    await assign(agent.twin, "services", "mute", [{ ip: "198.18.7.2" }]);
    const { message } = await waitForEvent(agent.home, "mute", "FailedStatusUpdate");
    expect(message).toMatch(/198\.18\.7\.2.*services\/status/);
  });
});
