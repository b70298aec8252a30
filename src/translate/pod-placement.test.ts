import { expect, test } from "vitest";
import { aContext, aMapping } from "../../test/support/context.ts";
import { noFacts } from "./placement-facts.ts";
import { appliedRecord, twinEdits } from "./pod-edits.ts";
import { twinPod } from "./pod.ts";

const [arch, hostname, zone] = ["kubernetes.io/arch", "kubernetes.io/hostname", "topology.kubernetes.io/zone"];
const aPod = (spec = {}, labels = { app: "web" }) => ({
  metadata: { namespace: "home", name: "web", uid: "1", labels },
  spec: { nodeName: "virtual", containers: [], ...spec },
});
const machine = (labels: object, taints = []) => ({ name: "m", labels, taints, allocatable: {}, isInService: true });
const rule = (key: string, operator: string, ...values: string[]) => ({
  key,
  operator,
  ...(values.length > 0 && { values }),
});
const terms = (...lists) => ({
  requiredDuringSchedulingIgnoredDuringExecution: {
    nodeSelectorTerms: lists.map((matchExpressions) => ({ matchExpressions })),
  },
});
const liking = (...rules) => ({
  preferredDuringSchedulingIgnoredDuringExecution: rules.map((each) => ({
    weight: 100,
    preference: { matchExpressions: [each] },
  })),
});
const needing = (...lists) => ({ affinity: { nodeAffinity: terms(...lists) } });

const shown = { [arch]: "amd64", [hostname]: "virtual", "liqo.io/type": "virtual-node", site: "east", model: "a100" };
const known = { labels: shown, promised: { [arch]: "amd64" }, required: { [arch]: "amd64" } };
const guessed = { labels: shown, promised: { [arch]: "amd64" }, assumed: { [arch]: "amd64" } };
const plain = { labels: shown };
const seeing = (...machines) => ({ ...plain, machines });

function place(spec: object, facts: object, context = {}) {
  const reports: string[] = [];
  const placement = { ...noFacts, ...facts };
  const twin = twinPod(aPod(spec), aContext(context), { placement, onRelaxed: (message) => reports.push(message) });
  return { ...twin.spec, reports };
}

// prettier-ignore
test.for<[string, object, object, { nodeSelector?; nodeAffinity?; says?: string; patch? }]>([
  ["is held to an architecture that is known", {}, known, { nodeSelector: { [arch]: "amd64" } }],
  ["prefers one that is only the default", {}, guessed, { nodeAffinity: liking(rule(arch, "In", "amd64")) }],
  ["is held to that too if its pod selects it", { nodeSelector: { [arch]: "amd64" } }, guessed, { nodeSelector: { [arch]: "amd64" }, nodeAffinity: liking(rule(arch, "In", "amd64")) }],
  ["keeps every architecture that its pod allows", needing([rule(arch, "In", "amd64", "arm64")]), guessed, { nodeAffinity: { ...terms([rule(arch, "In", "amd64", "arm64")]), ...liking(rule(arch, "In", "amd64")) } }],
  ["drops what chose the virtual node", { nodeSelector: { [hostname]: "virtual", site: "east" }, ...needing([rule("liqo.io/type", "Exists")]) }, plain, {}],
  ["drops that too if the provider gives the key another meaning", { nodeSelector: { site: "east" } }, seeing(machine({ site: "west" })), { says: "no node of the provider meets it" }],
  ["keeps only rules that one machine meets together", { nodeSelector: { model: "a100" }, ...needing([rule("site", "In", "east")]) }, seeing(machine({ model: "a100" }), machine({ site: "east" })), { nodeSelector: { model: "a100" }, says: "rule on site" }],
  ["keeps a label that a machine has", { nodeSelector: { model: "a100" } }, seeing(machine({ model: "a100" }), machine({})), { nodeSelector: { model: "a100" } }],
  ["ignores a machine whose taint it does not tolerate", { nodeSelector: { model: "a100" } }, seeing(machine({ model: "a100" }, [{ key: "gpu", effect: "NoSchedule" }]), machine({})), {}],
  ["keeps a pool's label, even with no machine", { nodeSelector: { model: "a100" } }, { ...seeing(), promised: { model: "a100" } }, { nodeSelector: { model: "a100" } }],
  ["stays off spot machines if there are others", needing([rule("spot", "DoesNotExist")]), seeing(machine({ spot: "1" }), machine({})), { nodeAffinity: terms([rule("spot", "DoesNotExist")]) }],
  ["only avoids them if there are no others", needing([rule("spot", "DoesNotExist")]), seeing(machine({ spot: "1" })), { nodeAffinity: liking(rule("spot", "DoesNotExist")), says: "none of its nodes meets it" }],
  ["only avoids them if it cannot tell", needing([rule("spot", "DoesNotExist")]), plain, { nodeAffinity: liking(rule("spot", "DoesNotExist")), says: "cannot see" }],
  ["ignores a term for the consumer's other nodes", needing([rule(arch, "In", "arm64")], [rule(arch, "Exists"), rule("site", "Exists")]), known, { nodeSelector: { [arch]: "amd64" }, nodeAffinity: terms([rule(arch, "Exists")]) }],
  ["is free if one matching term asks nothing of the provider", needing([rule("site", "Exists")], [rule("spot", "DoesNotExist")]), plain, {}],
  ["keeps only the preferences that are about machines", { affinity: { nodeAffinity: liking(rule("site", "Exists"), rule(hostname, "Exists"), rule("fast", "Exists")) } }, plain, { nodeAffinity: liking(rule("fast", "Exists")) }],
  ["must meet the patch's terms and its own", needing([rule(arch, "Exists")]), { ...known, required: {} }, { patch: { affinity: { nodeAffinity: terms([rule("a", "Exists")], [rule("b", "Exists")]) } }, nodeAffinity: terms([rule(arch, "Exists"), rule("a", "Exists")], [rule(arch, "Exists"), rule("b", "Exists")]) }],
  ["has the patch's value of a key that home uses too", { nodeSelector: { site: "east" }, ...needing([rule("site", "In", "east")]) }, plain, { patch: { nodeSelector: { site: "b" } }, nodeSelector: { site: "b" } }],
  ["takes no key for a property of objects", { nodeSelector: { constructor: "x" } }, { labels: { constructor: "x" } }, {}],
])("a twin %s", ([, spec, facts, { patch = {}, says, ...want }]) => {
  const { nodeSelector, affinity, reports } = place(spec, facts, { patch });
  expect({ nodeSelector, nodeAffinity: affinity?.nodeAffinity }).toEqual(want);
  expect(reports).toEqual(says ? [expect.stringContaining(says)] : []);
});

const zoned = machine({ [zone]: "a" });

// prettier-ignore
test.for<[string, string, object, string | undefined, string?]>([
  ["hosts holds", hostname, plain, "DoNotSchedule"],
  ["a label of home's is dropped", "site", plain, undefined],
  ["zones holds if every machine has one", zone, seeing(zoned, zoned), "DoNotSchedule"],
  ["zones is dropped if none has", zone, seeing(machine({})), undefined, "does not hold"],
  ["zones is preferred if some have", zone, seeing(zoned, machine({})), "ScheduleAnyway", "not all of"],
  ["zones is preferred if nobody can tell", zone, { labels: { [zone]: "east" } }, "ScheduleAnyway", "cannot see"],
])("a spread over %s", ([, topologyKey, facts, whenUnsatisfiable, says]) => {
  const own = { topologyKey, maxSkew: 1, whenUnsatisfiable: "DoNotSchedule", minDomains: 5, nodeTaintsPolicy: "Ignore" };
  const { topologySpreadConstraints, reports } = place({ topologySpreadConstraints: [own] }, facts);
  const want = { topologyKey, maxSkew: 1, whenUnsatisfiable, nodeAffinityPolicy: "Honor", nodeTaintsPolicy: "Honor" };
  expect(topologySpreadConstraints).toEqual(whenUnsatisfiable && [want]);
  expect(reports).toEqual(says ? [expect.stringContaining(says)] : []);
});

test("a spread that is relaxed does not repeat one that is preferred already", () => {
  const own = ["DoNotSchedule", "ScheduleAnyway"].map((whenUnsatisfiable, index) => ({
    topologyKey: zone,
    maxSkew: index + 1,
    whenUnsatisfiable,
  }));
  expect(place({ topologySpreadConstraints: own }, plain).topologySpreadConstraints).toMatchObject([{ maxSkew: 2 }]);
});

const database = { ...plain, neighbours: () => [aPod({}, { app: "db" })] };
const teams = { ...plain, namespaceLabels: (name: string) => ({ team: name === "next" ? "a" : "b" }) };
const byTeam = { namespaceSelector: { matchLabels: { team: "a" } } };

// prettier-ignore
test.for<[string, string, object, object, string, string?]>([
  ["affinity to a pod with a twin is required", "podAffinity", { app: "db" }, database, "required"],
  ["affinity to its own kind is required", "podAffinity", {}, plain, "required"],
  ["affinity to a pod with no twin is preferred", "podAffinity", { app: "db" }, plain, "preferred", "no pod that it selects"],
  ["affinity on a key that may be missing is preferred", "podAffinity", { topologyKey: zone }, plain, "preferred", "cannot see"],
  ["affinity on a key of home's is dropped", "podAffinity", { topologyKey: "site" }, plain, ""],
  ["anti-affinity on a key that may be missing is required", "podAntiAffinity", { topologyKey: zone }, plain, "required"],
  ["anti-affinity on a key that no node has is reported", "podAntiAffinity", { topologyKey: zone }, seeing(machine({})), "", "does not hold"],
  ["a namespace selector becomes a list", "podAntiAffinity", byTeam, teams, "required there"],
  ["a namespace selector adds to the listed ones", "podAntiAffinity", { ...byTeam, namespaces: ["home"] }, teams, "required away,there"],
  ["a selector of names needs no rights", "podAntiAffinity", { namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": "next" } } }, plain, "required there"],
  ["a selector of labels that cannot be read is reported", "podAntiAffinity", byTeam, plain, "", "may not list"],
  ["a selector of all namespaces stays", "podAntiAffinity", { namespaceSelector: {} }, plain, "required *"],
])("among twins, %s", ([, kind, { app = "web", ...term }, facts, want, says]) => {
  const own = { topologyKey: hostname, labelSelector: { matchLabels: { app } }, ...term };
  const spec = { affinity: { [kind]: { requiredDuringSchedulingIgnoredDuringExecution: [own] } } };
  const { affinity, reports } = place(spec, facts, { mapping: aMapping({ home: "away", next: "there" }) });
  const rules = affinity?.[kind] ?? {};
  const summary = [
    ...(rules.requiredDuringSchedulingIgnoredDuringExecution ?? []).map((each) => ["required", each]),
    ...(rules.preferredDuringSchedulingIgnoredDuringExecution ?? []).map((each) => ["preferred", each.podAffinityTerm]),
  ].map(([how, each]) => `${how} ${each.namespaceSelector ? "*" : (each.namespaces ?? "")}`.trim());
  expect(summary.join()).toBe(want);
  expect(reports).toEqual(says ? [expect.stringContaining(says)] : []);
});

const outage = (name: string, tolerationSeconds?: number) => ({
  key: `node.kubernetes.io/${name}`,
  operator: "Exists",
  effect: "NoExecute",
  tolerationSeconds,
});
const gpu = { key: "gpu", effect: "NoSchedule" };

// prettier-ignore
test.for<[string, object[], object[], object[]?]>([
  ["leaves those for an outage or a cordon at home", [outage("not-ready"), outage("unreachable", 3600), { key: "node.kubernetes.io/unschedulable" }], []],
  ["keeps one that leaves a failed node sooner", [outage("unreachable", 20)], [outage("unreachable", 20)]],
  ["limits one that covers everything", [{ operator: "Exists" }], [outage("not-ready", 300), outage("unreachable", 300), { operator: "Exists" }]],
  ["gets its pool's", [], [{ ...gpu, operator: "Equal" }], [gpu]],
  ["needs none for a taint that it tolerates", [{ key: "gpu", operator: "Exists" }], [{ key: "gpu", operator: "Exists" }], [gpu]],
])("of tolerations, a twin %s", ([, tolerations, want, taints = []]) => {
  expect(place({ tolerations }, { taints }).tolerations).toEqual(want);
});

test("a twin that was given an outage's toleration needs no edit", () => {
  const pod = aPod({ tolerations: [outage("not-ready", 300)] });
  const earlier = { ...twinPod(pod, aContext()), spec: pod.spec };
  Object.assign(earlier.metadata.annotations, appliedRecord(pod, aContext(), earlier));
  expect(twinEdits(pod, earlier, aContext())).toEqual([]);
});
