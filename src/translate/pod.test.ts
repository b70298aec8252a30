import { expect, test } from "vitest";
import { aContext, aMapping, aNetwork } from "../../test/support/context.ts";
import { referencesOf } from "../mapping/references.ts";
import { twinLabelKey } from "./metadata.ts";
import { podNotices, podRefusal, staysHome } from "./pod-checks.ts";
import { twinPod } from "./pod.ts";

const aPod = ({ spec = {}, container = {}, metadata = {} }) => ({
  metadata: { namespace: "home", name: "web", uid: "0123456789", ...metadata },
  spec: { containers: [{ name: "main", ...container }], ...spec },
});
const annotated = (key: string, value: string) => ({ annotations: { [key]: value } });
const projecting = (...sources) => ({ volumes: [{ name: "v", projected: { sources } }] });
const reading = (fieldPath: string) => ({ env: [{ name: "V", valueFrom: { fieldRef: { fieldPath } } }] });
const repelling = (...terms) => ({ podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: terms } });
const keptOff = { patch: { labelsNotReflected: ["mesh", "pod-template-hash"], annotationsNotReflected: ["note"] } };
const meshKey = twinLabelKey("mesh", aContext(keptOff));
const propagate = annotated("liqo.io/anti-affinity-preset", "propagate");
const remote = annotated("liqo.io/api-server-support", "remote");
const noApi = { network: aNetwork({ homeApi: undefined }) };
const rootCa = { configMap: { name: "kube-root-ca.crt" } };

const twins = [
  { name: "keeps an unknown field", spec: { future: 1 }, pick: "future", want: 1 },
  {
    name: "keeps an unknown field of a container",
    container: { future: 1 },
    context: noApi,
    pick: "containers",
    want: [{ name: "main", future: 1 }],
  },
  {
    name: "keeps an unknown field beside a renamed source",
    spec: projecting({ ...rootCa, future: 1 }),
    pick: "volumes",
    want: projecting({ configMap: { name: "kube-root-ca.crt.consu" }, future: 1 }).volumes,
  },
  { name: "drops the computed priority", spec: { priority: 0 }, pick: "priority", want: undefined },
  {
    name: "drops the computed preemption policy",
    spec: { preemptionPolicy: "Never" },
    pick: "preemptionPolicy",
    want: undefined,
  },
  {
    name: "maps any priority class with *",
    spec: { priorityClassName: "a" },
    context: { priorityClasses: { "*": "b" } },
    pick: "priorityClassName",
    want: "b",
  },
  {
    name: "drops a runtime class mapped to nothing",
    spec: { runtimeClassName: "a" },
    context: { runtimeClasses: { a: "" } },
    pick: "runtimeClassName",
    want: undefined,
  },
  {
    name: "takes the patch's runtime class in place of liqo",
    spec: { runtimeClassName: "liqo" },
    context: { patch: { runtimeClassName: "b" } },
    pick: "runtimeClassName",
    want: "b",
  },
  {
    name: "keeps the provider's root CA in remote mode",
    metadata: remote,
    spec: { volumes: [{ name: "v", ...rootCa }] },
    pick: "volumes",
    want: [{ name: "v", ...rootCa }],
  },
  {
    name: "gets no API token without a home address",
    spec: projecting({ serviceAccountToken: { path: "t" } }),
    context: noApi,
    pick: "volumes",
    want: projecting().volumes,
  },
  {
    name: "is told its account at home",
    container: reading("spec.serviceAccountName"),
    context: noApi,
    pick: "containers",
    want: [{ name: "main", env: [{ name: "V", value: "default" }] }],
  },
  {
    name: "can read a label that is kept off",
    container: reading("metadata.labels['mesh']"),
    context: { ...noApi, ...keptOff },
    pick: "containers",
    want: [{ name: "main", ...reading(`metadata.labels['${meshKey}']`) }],
  },
  {
    name: "repels pods in the twins of the namespaces named",
    metadata: propagate,
    spec: { affinity: repelling({ namespaces: ["home", "next", "other"] }) },
    pick: "affinity",
    context: { mapping: aMapping({ home: "away", next: "there" }) },
    want: repelling({ namespaces: ["away", "there"] }),
  },
  {
    name: "repels nothing for namespaces without twins",
    metadata: propagate,
    spec: { affinity: repelling({ namespaces: ["other"] }) },
    pick: "affinity",
    want: undefined,
  },
  {
    name: "repels all replicas of its workload under a preset",
    metadata: {
      ...annotated("liqo.io/anti-affinity-preset", "hard"),
      labels: { app: "a", "pod-template-hash": "1", "controller-revision-hash": "2" },
    },
    context: keptOff,
    pick: "affinity",
    want: repelling({
      topologyKey: "kubernetes.io/hostname",
      labelSelector: {
        matchLabels: { app: "a", "offloading.liqo.io/origin": "consumer", "offloading.liqo.io/nodename": "virtual" },
      },
    }),
  },
  {
    name: "leaves unmerged label keys for the provider to merge",
    spec: { topologySpreadConstraints: [{ matchLabelKeys: ["mesh"] }] },
    context: keptOff,
    pick: "topologySpreadConstraints",
    want: [{ matchLabelKeys: [meshKey], nodeAffinityPolicy: "Honor", nodeTaintsPolicy: "Honor" }],
  },
];

for (const { name, context, pick, want, ...given } of twins) {
  test(`a pod's twin ${name}`, () => {
    const pod = aPod(given);
    const before = structuredClone(pod);
    expect(twinPod(pod, aContext(context)).spec[pick]).toEqual(want);
    expect(pod).toEqual(before);
  });
}

test("a container's own variable wins over the API server's address", () => {
  const own = { name: "KUBERNETES_SERVICE_HOST", value: "proxy" };
  const { env } = twinPod(aPod({ container: { env: [own] } }), aContext()).spec.containers[0];
  expect(env?.filter(({ name }) => name === own.name)).toEqual([own]);
});

const forVault = projecting({ serviceAccountToken: { path: "t", audience: "vault" } });
const notices = [
  { name: "nothing when nothing differs", spec: forVault, want: [] },
  {
    name: "that home has no address",
    spec: projecting({ serviceAccountToken: { path: "t" } }),
    context: noApi,
    want: ["no API token"],
  },
  {
    name: "that the node issues no tokens",
    spec: forVault,
    context: { apiServerSupport: false },
    want: ["tokens are left out"],
  },
  {
    name: "that an annotation it reads is kept off",
    container: reading("metadata.annotations['note']"),
    context: keptOff,
    want: ["Annotation note"],
  },
];

for (const { name, context, want, ...given } of notices) {
  test(`a pod is told ${name}`, () => {
    const messages = podNotices(aPod(given), aContext(context)).map(({ message }) => message);
    expect(messages).toEqual(want.map((part) => expect.stringContaining(part)));
  });
}

const mounting = { volumeMounts: [{ name: "v", mountPath: "/v" }] };
const withToken = projecting({ serviceAccountToken: { path: "token" } });

test.for([
  { name: "by its missing tokens", spec: withToken, history: undefined, gates: undefined },
  { name: "by a gate if it has no tokens", spec: {}, history: undefined, gates: 1 },
  {
    name: "by a gate if an earlier twin may have left tokens",
    spec: withToken,
    history: { activeSeconds: 1 },
    gates: 1,
  },
])("a twin is held $name", ({ spec, history, gates }) => {
  const twin = twinPod(aPod({ spec, container: mounting }), aContext(), { held: true, history });
  expect(twin.spec.schedulingGates?.length).toBe(gates);
});

const daemon = { ownerReferences: [{ kind: "DaemonSet", controller: true }] };

test("a DaemonSet's pod stays home unless it opts in", () => {
  const optedIn = { ...daemon, ...annotated("twinlet.dev/offload-daemonset", "true") };
  expect([daemon, optedIn, {}].map((metadata) => staysHome(aPod({ metadata })))).toEqual([true, false, false]);
});

const refusals = [
  { name: "with resource claims is offloaded", spec: { resourceClaims: [{}] }, want: undefined },
  {
    name: "with a certificate stays home",
    spec: projecting({ podCertificate: {} }),
    want: expect.stringContaining("podCertificate"),
  },
];

for (const { name, want, ...given } of refusals) {
  test(`a pod ${name}`, () => expect(podRefusal(aPod(given))).toEqual(want));
}

test.for([
  ["a CSI volume", { volumes: [{ csi: { nodePublishSecretRef: { name: "s" } } }] }],
  ["an Azure file", { volumes: [{ azureFile: { secretName: "s" } }] }],
  ["an iSCSI volume", { volumes: [{ iscsi: { secretRef: { name: "s" } } }] }],
  ["an ephemeral container", { ephemeralContainers: [{ envFrom: [{ secretRef: { name: "s" } }] }] }],
  ["a pull secret, beside a nameless one", { imagePullSecrets: [{}, { name: "s" }] }],
] as const)("a Secret is referred to by %s", ([, spec]) => {
  expect([...referencesOf(aPod({ spec }).spec).secrets]).toEqual(["s"]);
});
