import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { aContext, aNetwork, anIsolatedNetwork } from "../../test/support/context.ts";
import { annotations, labels, records, virtualNodeTaint } from "../api/names.ts";
import { goalOf, nextStep, stamped } from "../reflect/plan.ts";
import { accountTokenType, rootCaName, twinConfigMap, twinSecret } from "./data.ts";
import { twinSlice } from "./endpoint-slice.ts";
import { homeEvent } from "./event.ts";
import { twinIngress } from "./ingress.ts";
import { lastApplied } from "./metadata.ts";
import { twinPolicy } from "./network-policy.ts";
import { appliedRecord, twinEdits } from "./pod-edits.ts";
import { mirroredStatus } from "./pod-status.ts";
import { twinPod } from "./pod.ts";
import { twinService } from "./service.ts";
import { differs } from "./status-difference.ts";
import { needsMetadata, twinClaim } from "./volume.ts";

const seeded = { seed: 12, numRuns: 100 };
const oneOf = fc.constantFrom;
const list = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 2 });
const shape = (required, optional = {}) =>
  fc.record({ ...required, ...optional }, { requiredKeys: Object.keys(required), noNullPrototype: true });
/** An object that has a field of a later Kubernetes. `received` gives each such field a value of its own. */
const open = (required, optional = {}) => shape({ ...required, later: fc.constant(true) }, optional);
const mapOf = (keys, values) => fc.dictionary(keys, values, { maxKeys: 4, noNullPrototype: true });
const named = (item) => fc.uniqueArray(item, { selector: ({ name }) => name, minLength: 1, maxLength: 2 });

const word = oneOf("a", "b", "constructor");
const labelKey = oneOf("app", "private", "constructor", labels.origin, labels.node, labels.shadowPod);
const labelMap = mapOf(labelKey, word);
const annotationKey = oneOf(
  ...["note", "private", lastApplied, records.applied, records.hash, records.sourceUid, records.holders],
  ...[annotations.antiAffinityPreset, annotations.downwardApi, annotations.forceRemoteNodePort],
);
const metadata = shape(
  { namespace: oneOf("home"), name: oneOf("web", rootCaName), uid: oneOf("uid-1"), resourceVersion: oneOf("7") },
  { labels: labelMap, annotations: mapOf(annotationKey, oneOf("", "soft", "propagate", "provider", "{")) },
);
const selector = open(
  {},
  { matchLabels: labelMap, matchExpressions: list(open({ key: labelKey, operator: oneOf("Exists") })) },
);

const contexts = shape(
  {},
  {
    patch: shape(
      {},
      {
        labelsNotReflected: fc.constant(["private"]),
        annotationsNotReflected: fc.constant(["private"]),
        nodeSelector: labelMap,
        tolerations: list(shape({ key: word })),
      },
    ),
    apiServerSupport: fc.boolean(),
    network: fc
      .tuple(
        fc.constantFrom(aNetwork, anIsolatedNetwork),
        shape({}, { homeApi: fc.constant(undefined), isDown: fc.boolean() }),
      )
      .map(([networkOf, routes]) => networkOf(routes)),
    classes: shape({}, { ingress: word, loadBalancer: word, storage: shape({ name: word }) }),
  },
).map(aContext);

const reference = open({ name: oneOf("a", rootCaName) });
const labelField = open({ fieldPath: oneOf("metadata.name", "metadata.labels['private']") });
const downwardAPI = open({
  items: list(open({ path: word, fieldRef: fc.oneof(labelField, open({ fieldPath: oneOf("metadata.uid") })) })),
});
const variable = fc.oneof(
  open({ name: word, value: word }),
  open({ name: word, valueFrom: fc.oneof(open({ fieldRef: labelField }), open({ configMapKeyRef: reference })) }),
  // This one becomes a plain value.
  shape({ name: word, valueFrom: shape({ fieldRef: shape({ fieldPath: oneOf("spec.nodeName", "metadata.uid") }) }) }),
);
const container = (name) =>
  open(
    { name, image: word },
    {
      env: list(variable),
      envFrom: list(fc.oneof(open({ configMapRef: reference }), open({ secretRef: reference }))),
      resources: open({ requests: shape({ cpu: oneOf("1", "250m") }) }),
      volumeMounts: list(open({ name: word, mountPath: word })),
    },
  );
const projection = fc.oneof(
  open({ configMap: reference }),
  open({ downwardAPI }),
  open({}),
  // This one becomes a Secret's file.
  shape({ serviceAccountToken: shape({ path: word }, { audience: word }) }),
);
const volume = fc.oneof(
  ...[{}, { configMap: reference }, { downwardAPI }, { projected: open({ sources: list(projection) }) }].map((source) =>
    open({ name: word, ...source }),
  ),
);
const pod = shape({
  metadata,
  spec: open(
    { containers: named(container(word)) },
    {
      initContainers: named(container(oneOf("first", "second"))),
      volumes: named(volume),
      tolerations: list(fc.oneof(open({ key: word }), shape({ key: oneOf(virtualNodeTaint.key) }))),
      topologySpreadConstraints: list(open({ labelSelector: selector }, { matchLabelKeys: list(labelKey) })),
      securityContext: open({}, { fsGroup: fc.nat(9) }),
      hostAliases: list(open({ ip: oneOf("192.0.2.7") })),
      readinessGates: list(open({ conditionType: word })),
      restartPolicy: oneOf("Always", "Never"),
      activeDeadlineSeconds: oneOf(1, 600),
      serviceAccountName: word,
      priorityClassName: word,
      nodeName: oneOf("virtual"),
    },
  ),
});

/** As JSON from a server, with the unknown fields numbered, and frozen so that a change to it throws. */
function received(value) {
  let count = 0;
  const text = JSON.stringify(value, (key, each) => (key === "later" ? [`later-${count++}`] : each));
  return JSON.parse(text, (_key, each) => Object.freeze(each));
}

const unknownFields = (value) => new Set(JSON.stringify(value).match(/later-\d+/g));

/** What a server gives back: JSON, with its own metadata added. */
function stored(object) {
  const text = JSON.stringify({ ...object, metadata: { ...object.metadata, uid: "uid-2", resourceVersion: "90" } });
  return JSON.parse(text, (_key, each) => Object.freeze(each));
}

function isKept(source, twin, translate) {
  const goalFor = (twin) => goalOf(source, twin, "virtual");
  return nextStep(goalFor(translate()), stored(stamped(goalFor(twin))), true) === "keep";
}

const data = mapOf(word, word);
const ports = list(open({ port: fc.nat(99) }, { nodePort: fc.nat(99) }));
const endpoint = (address) =>
  open(
    { addresses: fc.constant([address]) },
    {
      nodeName: word,
      conditions: open({ ready: fc.boolean() }),
      targetRef: open({ kind: oneOf("Pod"), resourceVersion: oneOf("3") }),
      hints: open({}, { forZones: list(open({ name: word })), forNodes: list(shape({ name: word })) }),
    },
  );
// A peer with an unknown field is left out on purpose, since the field may narrow what it allows.
const peers = list(fc.oneof(shape({ podSelector: selector }), shape({ ipBlock: open({ cidr: oneOf("10.0.0.0/8") }) })));

const kinds = {
  Pod: {
    sources: pod,
    translate: (source, context) => twinPod(source, context),
    isSettled(source, twin, _translate, context) {
      const marks = { ...twin.metadata.annotations, ...appliedRecord(source, context, twin) };
      const made = stored({ ...twin, metadata: { ...twin.metadata, annotations: marks } });
      return twinEdits(source, made, context).length === 0;
    },
  },
  ConfigMap: { sources: open({ metadata }, { data, immutable: fc.boolean() }), translate: twinConfigMap },
  Secret: { sources: open({ metadata, type: oneOf("Opaque", accountTokenType) }, { data }), translate: twinSecret },
  Service: {
    sources: shape({
      metadata,
      spec: open(
        { type: oneOf("ClusterIP", "NodePort", "LoadBalancer") },
        { ports, selector: labelMap, clusterIP: oneOf("None", "10.0.0.7"), externalTrafficPolicy: oneOf("Local") },
      ),
    }),
    translate: twinService,
  },
  EndpointSlice: {
    sources: open(
      { metadata, addressType: oneOf("IPv4"), endpoints: fc.tuple(endpoint("10.0.0.1"), endpoint("10.0.0.2")) },
      { ports: fc.option(ports) },
    ),
    translate: (source, context) =>
      twinSlice(source, { sharesTwinNamespace: () => false, aliasOf: () => undefined }, context).twin,
  },
  Ingress: {
    sources: shape({ metadata, spec: open({}, { ingressClassName: word, rules: list(open({ host: word })) }) }),
    translate: twinIngress,
  },
  NetworkPolicy: {
    sources: shape({
      metadata,
      spec: open(
        { podSelector: selector },
        { ingress: list(open({}, { from: peers, ports })), egress: list(open({}, { to: peers })) },
      ),
    }),
    translate: (source, context) => twinPolicy(source, () => ({}), context).twin,
  },
  PersistentVolumeClaim: {
    sources: shape({ metadata, spec: open({ resources: open({}) }, { volumeName: word, storageClassName: word }) }),
    translate: (source, context) => twinClaim(source, "volume", { namespace: "away", name: "web" }, context),
    isSettled: (_source, twin, translate) => !needsMetadata(stored(twin), translate()),
  },
  Event: {
    sources: open(
      { metadata, involvedObject: open({ kind: oneOf("Pod", "ShadowPod", "constructor") }) },
      { series: open({}), source: shape({ component: oneOf("kubelet", "a") }), reportingComponent: word },
    ),
    translate: (source, context) => homeEvent(source, { metadata: { namespace: "home", name: "web" } }, context),
  },
};

describe.for(Object.keys(kinds))("the translation of any %s", (kind) => {
  const { sources, translate, isSettled = isKept } = kinds[kind];
  const holds = (check) => fc.assert(fc.property(sources.map(received), contexts, check), seeded);

  test("leaves its input as it is, and keeps every unknown field", () => {
    holds((source, context) => {
      // A context holds functions, which cannot be cloned.
      const before = fc.stringify(context);
      expect(unknownFields(translate(source, context))).toEqual(unknownFields(source));
      expect(fc.stringify(context)).toBe(before);
    });
  });

  test("changes nothing in a second pass", () => {
    holds((source, context) => {
      const again = () => translate(source, context);
      expect(isSettled(source, again(), again, context)).toBe(true);
    });
  });
});

const time = oneOf("2026-01-01T00:00:00Z", "2026-01-02T00:00:00Z");
const containerStatus = open({
  name: word,
  image: word,
  imageID: word,
  ready: fc.boolean(),
  restartCount: fc.nat(2),
  state: fc.oneof(
    shape({ waiting: shape({ reason: word }) }),
    shape({ running: shape({ startedAt: time }) }),
    shape({ terminated: shape({ exitCode: fc.nat(1), finishedAt: time }) }),
  ),
});
const conditionType = oneOf("Ready", "ContainersReady", "Initialized", "PodScheduled", "DisruptionTarget", "a");
const condition = shape({ type: conditionType, status: oneOf("True", "False") }, { lastTransitionTime: time });
const status = open(
  { phase: oneOf("Pending", "Running", "Succeeded", "Failed", "Unknown") },
  {
    podIP: oneOf("203.0.113.7"),
    startTime: time,
    containerStatuses: named(containerStatus),
    conditions: fc.uniqueArray(condition, { selector: ({ type }) => type }),
  },
);
const reports = shape(
  { status, current: fc.boolean() },
  { earlierRestarts: fc.constant({ a: 2 }), disruption: fc.constant({ reason: "Evicted", message: "no room" }) },
);

test("a status that has come home keeps its unknown fields, and a later pass changes nothing", () => {
  const homes = fc.tuple(pod, status).map(([pod, status]) => received({ ...pod, status }));
  const property = fc.property(homes, reports.map(received), contexts, (home, report, context) => {
    const first = JSON.parse(JSON.stringify(mirroredStatus(home, report, context, 1e12)));
    expect(first.later).toEqual(report.status.later);
    const second = mirroredStatus({ ...home, status: first }, report, context, 2e12);
    expect(differs(second, first), JSON.stringify({ first, second })).toBe(false);
  });
  fc.assert(property, { ...seeded, numRuns: 300 });
});
