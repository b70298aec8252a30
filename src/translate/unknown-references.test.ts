import { expect, test } from "vitest";
import { aContext, aMapping, joinedMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { twinMetadata } from "./metadata.ts";
import { twinPod } from "./pod.ts";
import { ingressSearch, podSearch, referenceNotices, referenceRefusal } from "./unknown-references.ts";

function verdicts(namespace: string, mapping, spec: object, annotations = {}, search = {}) {
  const context = aContext({ mapping });
  const source = { metadata: { namespace, name: "thing", annotations }, spec };
  const copy =
    search === podSearch
      ? twinPod(source as never, context)
      : { metadata: twinMetadata(source.metadata, context), spec };
  return {
    refusal: referenceRefusal(source, copy, context, search),
    notice: referenceNotices(source, copy, context, search)[0]?.message,
  };
}

// prettier-ignore
test.for<[object, string | undefined]>([
  [{ secretName: "db" }, "spec.secretName"],
  [{ secretName: "lent/db" }, "spec.secretName"],
  [{ secretName: "other/db" }, undefined],
  [{ tls: [{ configMap: "ca" }] }, "spec.tls[*].configMap"],
  [{ issuerRef: { name: "ca", kind: "Issuer" } }, "spec.issuerRef.name"],
  [{ issuerRef: { name: "ca", kind: "ClusterIssuer" } }, undefined],
  [{ parentRefs: [{ name: "front", namespace: "gateways" }] }, undefined],
  [{ secretName: qualified("blue/db") }, undefined],
  [{ commonName: "example.com", ports: [{ name: "http" }], selector: { service: "db" } }, undefined],
])("in %j, the field that may hold a name is %s", ([spec, path]) => {
  const saying = (words = "") => path && expect.stringContaining(`${path}${words}`);
  expect(verdicts("blue", sharedMapping, spec)).toEqual({ refusal: undefined, notice: saying() });
  // Beside a namespace with plain names, it would lead to that one's object.
  expect(verdicts("blue", joinedMapping, spec).refusal).toEqual(saying(" may hold a name"));
  expect(verdicts("blue", aMapping({ blue: "lent" }, { lent: "siblings" }), spec).refusal).toEqual(saying());
  expect(verdicts("blue", aMapping({ blue: "lent" }), spec)).toEqual({});
});

test.for([
  ["a copy's name", { anything: qualified("blue/db") }, {}],
  ["one inside a longer text", { url: `https://${qualified("blue/db")}-0.lent.svc/` }, {}],
  ["one that was shortened", { anything: qualified(`blue/${"d".repeat(60)}`) }, {}],
  ["one as a key", { byName: { [qualified("blue/db")]: "all" } }, {}],
  ["one in an annotation", {}, { "example.com/auth": `lent/${qualified("blue/db")}` }],
  ["the namespace's label", { template: { metadata: { labels: { "twinlet.dev/namespace": "blue" } } } }, {}],
] as const)("no copy may hold %s from another namespace", ([, spec, annotations]) => {
  for (const mapping of [sharedMapping, joinedMapping])
    expect(verdicts("red", mapping, spec, annotations).refusal).toContain("names a copy from another namespace");
});

test("an Ingress's annotations may hold names, and a pod's checksums do not", () => {
  const annotations = { "nginx.ingress.kubernetes.io/auth-secret": "users", "cert-manager.io/cluster-issuer": "ca" };
  expect(verdicts("red", sharedMapping, {}, annotations, ingressSearch).notice).toContain(
    'a name in metadata.annotations["nginx.ingress.kubernetes.io/auth-secret"] is not',
  );
  expect(verdicts("blue", joinedMapping, { containers: [] }, { "checksum/secret": "0a1b" }, podSearch)).toEqual({});
});

test("of a pod, only what the visitor does not know is reported", () => {
  const env = [
    { name: "A", valueFrom: { secretKeyRef: { name: "a", key: "k" } } },
    { name: "B", value: qualified("red/b") },
  ];
  const known = [
    { name: "a", secret: { secretName: qualified("red/a") } },
    { name: "b", persistentVolumeClaim: { claimName: "b" } },
  ];
  const spec = (...more) => ({
    containers: [{ name: "main", env, livenessProbe: { grpc: { service: "live" } } }],
    volumes: [...known, ...more],
  });
  expect(verdicts("blue", joinedMapping, spec(), {}, podSearch)).toEqual({});
  const csi = { name: "c", csi: { driver: "d", volumeAttributes: { secretProviderClass: "vault" } } };
  expect(verdicts("blue", sharedMapping, spec(csi), {}, podSearch).notice).toContain(
    "spec.volumes[*].csi.volumeAttributes.secretProviderClass",
  );
});

test("nor may a label, by which some operators tie one object to another", () => {
  const context = aContext({ mapping: sharedMapping });
  const source = { metadata: { namespace: "red", name: "user", labels: { cluster: qualified("blue/kafka") } } };
  const copy = { metadata: twinMetadata(source.metadata, context) };
  expect(referenceRefusal(source, copy, context, {})).toContain("metadata.labels.cluster names a copy");
});
