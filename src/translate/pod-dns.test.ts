import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { aPod, type PodFields } from "../../test/support/tunnel-facts.ts";
import { annotations, records } from "../api/names.ts";
import type { Pod, PodSpec } from "../kube/types.ts";
import { hostNamesOf, withRelay } from "./pod-dns.ts";

const relay = { address: "172.17.0.1", domain: "corp" };
const path = ["home.svc.corp", "svc.corp", "corp"];
const ndots = { name: "ndots", value: "5" };
const apiNames = ["kubernetes", "kubernetes.default", "kubernetes.default.svc", "kubernetes.default.svc.corp"];
const domains = (count: number, stem: string): string[] =>
  Array.from({ length: count }, (_, index) => `${stem}${index}`);

function twinOf(fields: PodFields): Pod {
  const twin = aPod("web", { ...fields, namespace: "away" });
  return withRelay(twin, aPod("web", fields), relay, aContext({ apiServerSupport: true }));
}

const long = "abcdefghi.".repeat(25);

test.each<[string, PodSpec["dnsConfig"], PodSpec["dnsConfig"]]>([
  [
    "has the relay and the consumer's search path",
    {},
    { nameservers: [relay.address], searches: path, options: [ndots] },
  ],
  [
    "has three servers at most",
    { nameservers: domains(3, "192.0.2.") },
    { nameservers: [relay.address, "192.0.2.0", "192.0.2.1"] },
  ],
  ["adds the pod's search domains once", { searches: ["corp", "example.com"] }, { searches: [...path, "example.com"] }],
  ["has 32 search domains at most", { searches: domains(32, "d") }, { searches: [...path, ...domains(29, "d")] }],
  [
    "has 2048 characters of search domains at most",
    { searches: [...domains(8, long), "example.com.test.invalid"] },
    { searches: [...path, ...domains(8, long)] },
  ],
  ["adds the pod's options", { options: [{ name: "edns0" }] }, { options: [ndots, { name: "edns0" }] }],
  ["takes the pod's ndots", { options: [{ name: "ndots", value: "1" }] }, { options: [{ name: "ndots", value: "1" }] }],
])("a twin's resolv.conf %s", (_name, dnsConfig, want) => {
  expect(twinOf({ dnsConfig }).spec).toMatchObject({ dnsPolicy: "None", dnsConfig: want });
});

test.each<[string, PodFields]>([
  ["asks for its node's DNS", { dnsPolicy: "Default" }],
  ["names its own servers", { dnsPolicy: "None", dnsConfig: { nameservers: ["192.0.2.53"] } }],
  ["is in its node's network", { dnsPolicy: "ClusterFirstWithHostNet", hostNetwork: true }],
  ["uses the provider's API server", { annotations: { [annotations.apiServerSupport]: "remote" } }],
  ["is told its twin's namespace", { annotations: { [annotations.downwardApi]: "provider" } }],
])("a twin keeps its DNS settings if its pod %s", (_name, fields) => {
  const { metadata, spec } = twinOf(fields);
  expect([spec.dnsPolicy, spec.dnsConfig]).toEqual([fields.dnsPolicy, fields.dnsConfig]);
  expect(metadata.annotations?.[records.relay]).toBe(relay.address);
});

test.each<[string, PodFields, PodSpec["hostAliases"]]>([
  ["lead to the relay under any DNS policy", { dnsPolicy: "Default" }, [{ ip: relay.address, hostnames: apiNames }]],
  [
    "are left out for a pod with no API access",
    { annotations: { [annotations.apiServerSupport]: "disabled" } },
    undefined,
  ],
])("the API server's names %s", (_name, fields, want) => {
  expect(twinOf(fields).spec.hostAliases).toEqual(want);
});

test.each<[string, Pod, string, string?]>([
  ["is its name", aPod("web"), "web"],
  ["is cut to 63 characters, and ends in no dash", aPod(`${"a".repeat(62)}-b`), "a".repeat(62)],
  ["is full with a subdomain", aPod("web", { hostname: "a", subdomain: "b" }), "a", "a.b.home.svc.corp"],
  ["is its override alone", aPod("web", { hostnameOverride: "x.y", subdomain: "b" }), "x.y"],
])("a pod's host name %s", (_name, pod, short, full) => {
  expect(hostNamesOf(pod, "corp")).toEqual({ short, full });
});

test("a twin with a subdomain gets a hosts file with its aliases and without its own name", () => {
  const { metadata } = twinOf({ subdomain: "b", hostAliases: [{ ip: "192.0.2.7", hostnames: ["x", "y"] }] });
  expect(metadata.annotations?.[records.hosts]?.split("\n")).toEqual([
    "127.0.0.1\tlocalhost",
    "::1\tlocalhost ip6-localhost ip6-loopback",
    "192.0.2.7\tx\ty",
    [relay.address, ...apiNames].join("\t"),
    "",
  ]);
});

test("every container mounts that hosts file, unless it has its own", () => {
  const own = { name: "own", volumeMounts: [{ name: "mine", mountPath: "/etc/hosts" }] };
  const { spec } = twinOf({ subdomain: "b", initContainers: [{ name: "init" }], containers: [{ name: "main" }, own] });
  const mounted = [...(spec.initContainers ?? []), ...spec.containers].map((each) =>
    each.volumeMounts?.map(({ name }) => name),
  );
  expect(mounted).toEqual([["twinlet-hosts"], ["twinlet-hosts"], ["mine"]]);
  expect(spec.volumes).toMatchObject([{ name: "twinlet-hosts" }]);
});

test("a twin with no subdomain keeps its kubelet's hosts file", () => {
  expect(twinOf({ hostname: "a" }).spec.volumes).toBeUndefined();
});

test("a twin whose host name is to be full gets the one that it would have on the consumer", () => {
  const { spec } = twinOf({ subdomain: "b", setHostnameAsFQDN: true });
  expect([spec.hostnameOverride, spec.setHostnameAsFQDN]).toEqual(["web.b.home.svc.corp", undefined]);
});
