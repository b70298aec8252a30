import { describe, expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { ingressKind } from "../kinds/ingress.ts";
import { serviceKind } from "../kinds/service.ts";
import type { ServiceSpec, StringMap } from "../kube/types.ts";
import { claimNotices } from "./cloud-annotations.ts";
import type { ProviderClasses } from "./context.ts";
import { twinIngress } from "./ingress.ts";
import { twinMetadata } from "./metadata.ts";
import { serviceNotices, twinService } from "./service.ts";

const beta = "service.beta.kubernetes.io";
const legacy = "kubernetes.io/ingress.class";
const allowed = { "twinlet.dev/allow-public-address": "true" };
const internal = { [`${beta}/aws-load-balancer-internal`]: "true" };
const metadataWith = (annotations: StringMap) => ({ namespace: "home", name: "web", annotations });
const aBalancer = (annotations: StringMap, spec: ServiceSpec = {}) => ({
  metadata: metadataWith(annotations),
  spec: { type: "LoadBalancer", ...spec },
});
const anIngress = (annotations: StringMap, ingressClassName?: string) => ({
  metadata: metadataWith(annotations),
  spec: { ingressClassName },
});

describe("a load balancer's copy", () => {
  test.for([
    [`${beta}/aws-load-balancer-internal`, "0.0.0.0/0", "false"],
    [`${beta}/aws-load-balancer-scheme`, "internal", "internet-facing"],
    [`${beta}/aws-load-balancer-type`, "external", "nlb"],
    [`${beta}/aws-load-balancer-security-groups`, "sg-1", ""],
    ["networking.gke.io/load-balancer-type", "Internal", "External"],
    ["cloud.google.com/load-balancer-type", "internal", ""],
    [`${beta}/azure-load-balancer-internal`, "True", "False"],
    [`${beta}/azure-allowed-ip-ranges`, "10.0.0.0/0,192.0.2.0/24", "192.0.2.0/24, 0.0.0.0/0"],
    [`${beta}/oci-load-balancer-internal`, "true", "false"],
    ["oci-network-load-balancer.oraclecloud.com/internal", "true", "false"],
    [`${beta}/alibaba-cloud-loadbalancer-address-type`, "intranet", "internet"],
    [`${beta}/alicloud-loadbalancer-id`, "lb-1", ""],
    ["service.kubernetes.io/ibm-load-balancer-cloud-provider-ip-type", "private", "public"],
    [`${beta}/openstack-internal-load-balancer`, "true", "false"],
    [`${beta}/do-loadbalancer-network`, "INTERNAL", "EXTERNAL"],
    ["service.kubernetes.io/qcloud-loadbalancer-internal-subnetid", "subnet-1", ""],
    ["kubernetes.io/elb.autocreate", '{"type":"inner"}', '{ "type": "public" }'],
    ["kubernetes.io/elb.id", "1", ""],
    ["load-balancer.hetzner.cloud/disable-public-network", "true", "false"],
    [`${beta}/scw-loadbalancer-private`, "true", "false"],
    [`${beta}/cce-load-balancer-internal-vpc`, "true", "false"],
    ["yandex.cloud/load-balancer-type", "internal", "external"],
    ["metallb.io/loadBalancerIPs", "192.0.2.1, fd00::1", "192.0.2.1,nonsense"],
    ["metallb.universe.tf/address-pool", "private-pool", "international"],
  ])("is ClusterIP with %s=%s, and not with %s", ([key, closed, open]) => {
    const typeWith = (value: string) => twinService(aBalancer({ [key]: value }), aContext()).spec.type;
    expect([typeWith(closed), typeWith(open)]).toEqual(["ClusterIP", "LoadBalancer"]);
  });

  const nlb = { loadBalancerClass: "service.k8s.aws/nlb" };
  const metal = { loadBalancerClass: "example.com/metal" };
  const kept = ["ClusterIP", undefined];
  test.for<[string, StringMap, ServiceSpec, ProviderClasses, unknown[]]>([
    ["keeps its class", {}, metal, {}, ["LoadBalancer", "example.com/metal"]],
    ["gets the class for all", {}, metal, { loadBalancer: "all" }, ["LoadBalancer", "all"]],
    ["prefers * to that", {}, {}, { loadBalancer: "all", loadBalancerMap: { "*": "any" } }, ["LoadBalancer", "any"]],
    ["can get the default", {}, metal, { loadBalancerMap: { "*": "" } }, ["LoadBalancer", undefined]],
    ["is private by AWS's default", {}, nlb, {}, kept],
    [
      "is public if AWS is told so",
      { [`${beta}/aws-load-balancer-scheme`]: "internet-facing" },
      nlb,
      {},
      ["LoadBalancer", "service.k8s.aws/nlb"],
    ],
    ["is private by its class", {}, { loadBalancerClass: "networking.gke.io/l4-regional-internal" }, {}, kept],
    ["is private by its address", {}, { loadBalancerIP: "10.1.2.3" }, {}, kept],
    ["stays private under * and a class for all", {}, nlb, { loadBalancer: "a", loadBalancerMap: { "*": "b" } }, kept],
    ["stays private unless allowed with true", { ...internal, "twinlet.dev/allow-public-address": "no" }, {}, {}, kept],
    [
      "follows an entry for its class",
      {},
      nlb,
      { loadBalancerMap: { "service.k8s.aws/nlb": "b" } },
      ["LoadBalancer", "b"],
    ],
    ["follows its own permission", { ...internal, ...allowed }, {}, {}, ["LoadBalancer", undefined]],
    ["has no node ports if it is marked", internal, { type: "NodePort" }, {}, kept],
    ["stays an alias", internal, { type: "ExternalName" }, {}, ["ExternalName", undefined]],
  ])("%s", ([, annotations, spec, classes, want]) => {
    const twin = twinService(aBalancer(annotations, spec), aContext({ classes })).spec;
    expect([twin.type, twin.loadBalancerClass]).toEqual(want);
  });

  test("keeps its source ranges, and its mark where it may have an address", () => {
    const twin = twinService(
      aBalancer({ ...internal, ...allowed }, { loadBalancerSourceRanges: ["::/1"] }),
      aContext(),
    );
    expect(twin).toMatchObject({ metadata: { annotations: internal }, spec: { loadBalancerSourceRanges: ["::/1"] } });
  });

  test("says why it is private, and both ways to change that", () => {
    const [notice] = serviceNotices(aBalancer(internal, metal), aContext());
    expect(notice.message).toMatch(/aws-load-balancer-internal.*-class-map example.com\/metal=.*allow-public-address/);
  });

  test("loses a class that the agent gave it, but not one that the provider did", () => {
    const { interim } = serviceKind("DenyList");
    const [classed, plain] = [metal, {}].map((spec) => twinService(aBalancer({}, spec), aContext()));
    expect(interim?.(classed, plain)?.spec.type).toBe("ClusterIP");
    expect(interim?.({ ...plain, spec: classed.spec }, plain)).toBeUndefined();
  });
});

describe("an Ingress", () => {
  const scheme = "alb.ingress.kubernetes.io/scheme";
  const any = { ingress: "all", ingressMap: { "*": "any" } };
  test.for<[string, StringMap, string | undefined, ProviderClasses, boolean]>([
    ["gce-internal", { [legacy]: "gce-internal" }, undefined, any, false],
    ["a private field beside a public annotation", { [legacy]: "nginx" }, "nginx-internal", any, false],
    ["an ALB with no scheme", {}, "alb", any, false],
    ["an ALB under another class", { "alb.ingress.kubernetes.io/target-type": "ip" }, "edge", any, false],
    ["a public ALB", { [scheme]: "internet-facing" }, "alb", any, true],
    [
      "a public ALB with a firewall",
      { [scheme]: "internet-facing", "alb.ingress.kubernetes.io/security-groups": "sg" },
      "alb",
      any,
      false,
    ],
    ["Azure's private address", { "appgw.ingress.kubernetes.io/use-private-ip": "true" }, undefined, any, false],
    ["Tencent's subnet", { "kubernetes.io/ingress.subnetId": "subnet-1" }, undefined, any, false],
    ["Octavia's default", { [legacy]: "openstack" }, undefined, any, false],
    [
      "Octavia's public one",
      { [legacy]: "openstack", "octavia.ingress.kubernetes.io/internal": "false" },
      undefined,
      any,
      true,
    ],
    ["the class *", { [legacy]: "*", [scheme]: "internal" }, undefined, any, false],
    [
      "a private class that has an entry",
      { [legacy]: "gce-internal" },
      undefined,
      { ingressMap: { "gce-internal": "a" } },
      true,
    ],
    ["a private one with permission", allowed, "alb", {}, true],
    ["a plain one", {}, "nginx", {}, true],
  ])("is copied or not: %s", ([, annotations, className, classes, want]) => {
    expect(ingressKind("DenyList", classes).wanted(anIngress(annotations, className))).toBe(want);
  });

  test("that the policy keeps at home is not told that it is private", () => {
    expect(ingressKind("AllowList", {}).whyWithheld(anIngress({}, "alb"))).toBeUndefined();
  });

  type Class = [annotation: string | undefined, field: string | undefined];
  test.for<[string, Class, StringMap, unknown[]]>([
    ["keeps its field", [undefined, "a"], {}, [undefined, "a"]],
    ["keeps its annotation, and clears the field", ["a", undefined], {}, ["a", null]],
    ["keeps both", ["a", "a"], {}, ["a", "a"]],
    ["keeps the annotation where they differ", ["a", "b"], {}, ["a", null]],
    ["keeps its class if only another is mapped", [undefined, "a"], { b: "c" }, [undefined, "a"]],
    ["gets a mapped class in the field", ["a", "a"], { a: "b", "*": "c" }, [undefined, "b"]],
    ["gets GKE's class in the annotation", [undefined, "a"], { a: "gce-internal" }, ["gce-internal", null]],
    ["gets a class with a slash in the annotation", [undefined, undefined], { "*": "a/b" }, ["a/b", null]],
    ["can get the default", ["a", "a"], { a: "" }, [undefined, undefined]],
  ])("%s", ([, [annotation, field], ingressMap, want]) => {
    const source = anIngress(annotation ? { [legacy]: annotation } : {}, field);
    const { metadata, spec } = twinIngress(source, aContext({ classes: { ingressMap } }));
    expect([metadata.annotations?.[legacy], spec.ingressClassName]).toEqual(want);
  });
});

test.for([
  ["cloud.google.com/neg", "stays silently"],
  ["cloud.google.com/neg-status", "stays silently"],
  ["kubernetes.digitalocean.com/load-balancer-id", "stays silently"],
  ["ingress.kubernetes.io/backends", "stays silently"],
  ["ingress.kubernetes.io/forwarding-rule", "stays silently"],
  ["ingress.kubernetes.io/target-proxy", "stays silently"],
  ["ingress.kubernetes.io/url-map", "stays silently"],
  ["metallb.universe.tf/ip-allocated-from-pool", "stays silently"],
  ["loadbalancer.openstack.org/load-balancer-id", "stays silently"],
  ["metallb.universe.tf/address-pool", "stays"],
  ["metallb.universe.tf/loadBalancerIPs", "stays"],
  [`${beta}/aws-load-balancer-name`, "stays"],
  [`${beta}/aws-load-balancer-ssl-cert`, "stays"],
  ["alb.ingress.kubernetes.io/group.name", "stays"],
  ["kubernetes.io/ingress.global-static-ip-name", "stays"],
  ["external-dns.alpha.kubernetes.io/hostname", "stays"],
  [`${beta}/aws-load-balancer-scheme`, "travels"],
  [`${beta}/do-loadbalancer-sticky-sessions-cookie-name`, "travels"],
  ["ingress.kubernetes.io/ssl-redirect", "travels"],
  ["example.com/external-dns.alpha.kubernetes.io/hostname", "travels"],
])("the annotation %s %s, and travels if it is listed for the provider", ([key, want]) => {
  const outcome = (annotations: StringMap) => {
    const metadata = metadataWith({ [key]: "x", ...annotations });
    const isTold = claimNotices({ metadata }).some(({ message }) => message.includes(key));
    if (twinMetadata(metadata, aContext()).annotations?.[key]) return isTold ? "is told wrongly" : "travels";
    return isTold ? "stays" : "stays silently";
  };
  expect([outcome({}), outcome({ "twinlet.dev/provider-annotations": `other, ${key}` })]).toEqual([want, "travels"]);
});
