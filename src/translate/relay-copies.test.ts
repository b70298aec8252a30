import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { aPod, aPolicy, aService, factsOf } from "../../test/support/tunnel-facts.ts";
import { labels } from "../api/names.ts";
import type { NetworkPolicy, Pod, Service, ServicePort } from "../kube/types.ts";
import { isAllowed } from "../network/policy-check.ts";
import { openToRelays } from "./network-policy.ts";
import { throughRelay } from "./service.ts";

const selector = { [labels.relay]: "consumer" };

test.each<[string, ServicePort, ServicePort["targetPort"]]>([
  ["a numbered target", { name: "http", port: 80, targetPort: 8080 }, 11_000],
  ["a named target", { name: "http", port: 80, targetPort: "web" }, 11_000],
  ["a port with no name", { port: 80 }, 12_000],
  ["no port that the relay lacks", { name: "constructor", port: 80, protocol: "SCTP", targetPort: 81 }, 81],
])("a detour redirects %s", (_name, port, targetPort) => {
  const copy = throughRelay(aService({ ports: [port] }), { selector, ports: { http: 11_000, "": 12_000 } });
  expect(copy.spec.ports).toEqual([{ ...port, targetPort }]);
});

test.each<[string, Service["spec"]]>([
  ["in place of its twins", { type: "NodePort", sessionAffinity: "ClientIP" }],
  ["although it had no selector", { selector: undefined }],
])("a copy with a detour selects the relay %s", (_name, spec) => {
  const copy = aService(spec);
  expect(throughRelay(copy, { selector, ports: {} })).toEqual({ ...copy, spec: { ...copy.spec, selector } });
});

const twin = aPod("twin", { namespace: "away" });
const other = aPod("other", { namespace: "away", labels: { app: "other" } });
const relay = aPod("relay", { namespace: "away", labels: selector });
const outsider = aPod("outsider", { namespace: "elsewhere", labels: selector });
const anothersRelay = aPod("relay", { namespace: "away", labels: { [labels.relay]: "another" } });
const closed = { policyTypes: ["Ingress", "Egress"] };

test.each<[string, NetworkPolicy["spec"], Pod, Pod, boolean]>([
  ["lets the relay call a twin", closed, relay, twin, true],
  ["lets a twin call the relay", closed, twin, relay, true],
  ["does not isolate the relay", closed, outsider, relay, true],
  ["still keeps twins apart", closed, other, twin, false],
  ["keeps out the relay's label from another namespace", closed, outsider, twin, false],
  ["keeps out another consumer's relay", closed, anothersRelay, twin, false],
  ["keeps its own rules", { ingress: [{ from: [{ podSelector: {} }] }] }, other, twin, true],
  ["isolates in no other direction", { policyTypes: ["Ingress"] }, twin, outsider, true],
  [
    "selects no more pods",
    { podSelector: { matchExpressions: [{ key: "tier", operator: "Exists" }] } },
    other,
    twin,
    true,
  ],
])("a policy's copy that is open to relays %s", (_name, spec, from, to, want) => {
  const facts = factsOf({ policies: [openToRelays(aPolicy(spec, "away"), aContext())] });
  expect(isAllowed({ from: { pod: from }, to: { pod: to }, protocol: "TCP", port: 80 }, facts)).toBe(want);
});

test("a copy with a detour gets no calls at a relay that is not ready", () => {
  const { spec } = throughRelay(aService({ publishNotReadyAddresses: true }), { selector, ports: {} });
  expect(spec.publishNotReadyAddresses).toBeUndefined();
});
