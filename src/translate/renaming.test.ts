// Translation under a mapping that renames copies, and puts two namespaces into one.
import { expect, test } from "vitest";
import { aContext, sharedMapping } from "../../test/support/context.ts";
import { referencesOf } from "../mapping/references.ts";
import { rootCaName, twinConfigMap, twinSecret } from "./data.ts";
import { twinSlice } from "./endpoint-slice.ts";
import { homeEvent } from "./event.ts";
import { twinIngress } from "./ingress.ts";
import { twinPolicy } from "./network-policy.ts";
import { twinPod } from "./pod.ts";
import { twinService } from "./service.ts";

const context = aContext({ mapping: sharedMapping });
const metadata = { namespace: "red", name: "web", uid: "1" };
const slice = (source) =>
  twinSlice(source, { sharesTwinNamespace: () => false, aliasOf: () => undefined }, context).twin;
const policy = (source) => twinPolicy(source, () => ({}), context).twin;

test.for(Object.entries({ twinPod, twinConfigMap, twinSecret, twinService, twinIngress, slice, policy }))(
  "%s gives each team's object a name of its own, and records its source",
  ([, translate]) => {
    for (const namespace of ["red", "blue"]) {
      const twin = translate({ metadata: { ...metadata, namespace }, spec: { containers: [] } } as never, context);
      expect(twin.metadata).toMatchObject({
        namespace: "lent",
        name: `${namespace}--web`,
        annotations: { "twinlet.dev/source-namespace": namespace, "twinlet.dev/source-name": "web" },
      });
    }
  },
);

test("a twin refers to the copies of its pod's ConfigMaps and Secrets", () => {
  const container = {
    name: "main",
    env: [
      { name: "A", valueFrom: { configMapKeyRef: { name: "a", key: "k" } } },
      { name: "B", valueFrom: { secretKeyRef: { name: "b", key: "k" } } },
    ],
    envFrom: [{ configMapRef: { name: "c" } }, { secretRef: { name: "d" } }],
  };
  const volumes = [
    { configMap: { name: rootCaName } },
    { secret: { secretName: "e" } },
    { projected: { sources: [{ configMap: { name: "f" } }, { secret: { name: "g" } }] } },
    { azureFile: { secretName: "h" } },
    { csi: { nodePublishSecretRef: { name: "i" } } },
    { rbd: { secretRef: { name: "j" } } },
  ].map((volume, index) => ({ name: `v${index}`, ...volume }));
  const spec = { containers: [container], volumes, imagePullSecrets: [{ name: "k" }] };
  const { configMaps, secrets } = referencesOf(twinPod({ metadata, spec } as never, context).spec);
  const rootCa = twinConfigMap({ metadata: { ...metadata, name: rootCaName } }, context).metadata.name;
  expect(rootCa).toBe("red--kube-root-ca.crt.consu");
  expect([...configMaps]).toEqual(["red--a", "red--c", rootCa, "red--f"]);
  expect([...secrets]).toEqual(["k", "b", "d", "e", "g", "h", "i", "j"].map((name) => `red--${name}`));
});

test("an Ingress's copy and a slice's copy refer to the copies of their Services and Secrets", () => {
  const spec = (prefix: string) => ({
    defaultBackend: { service: { name: `${prefix}a` } },
    rules: [{ http: { paths: [{ pathType: "Prefix", backend: { service: { name: `${prefix}b` } } }] } }],
    tls: [{ secretName: `${prefix}c` }],
  });
  expect(twinIngress({ metadata, spec: spec("") }, context).spec).toEqual(spec("red--"));
  const copy = slice({ metadata: { ...metadata, labels: { "kubernetes.io/service-name": "a" } } });
  expect(copy.metadata.labels).toMatchObject({ "kubernetes.io/service-name": "red--a" });
});

test("a policy's namespace selector names a shared namespace once", () => {
  const { spec } = policy({ metadata, spec: { ingress: [{ from: [{ namespaceSelector: {} }] }] } });
  expect(spec.ingress[0].from[0].namespaceSelector.matchExpressions[0].values).toEqual(["lent"]);
});

test("an Event about a twin gets the name that the inverted mapping gives it", () => {
  const event = { metadata: { namespace: "lent", name: "red--web.1" }, involvedObject: { name: "red--web" } };
  expect(homeEvent(event, { metadata }, context)).toMatchObject({
    metadata: sharedMapping.inverted().copyOf(event.metadata),
    involvedObject: metadata,
  });
});
