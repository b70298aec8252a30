import { expect, test } from "vitest";
import { placed, placementRules } from "./placement-rules.ts";

const rule = (key: string, operator: string, ...values: string[]) => ({ key, operator, values });
const term = (...matchExpressions: object[]) => ({ matchExpressions });
const [south, gpu, ssd] = [rule("region", "In", "south"), rule("gpu", "Exists"), rule("disk", "In", "ssd")];
const [virtual, local] = ["In", "NotIn"].map((operator) => rule("liqo.io/type", operator, "virtual-node"));
const pin = { matchFields: [rule("metadata.name", "In", "farm")] };
const toleration = { key: "virtual-node.liqo.io/not-allowed", operator: "Exists", effect: "NoExecute" };
const everything = { operator: "Exists" };
const requiring = (...nodeSelectorTerms: object[]) => ({
  affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
});
const tolerant = { tolerations: [toleration] };

const cases = [
  { name: "Local adds nothing", strategy: "Local", selector: [term(south)], added: {} },
  {
    name: "Local holds back a pod that tolerates everything",
    strategy: "Local",
    spec: { tolerations: [everything] },
    added: requiring(term(local)),
  },
  { name: "LocalAndRemote adds the toleration", added: tolerant },
  {
    name: "a toleration of another taint is kept",
    spec: { tolerations: [{ ...everything, effect: "NoSchedule" }] },
    added: { tolerations: [{ ...everything, effect: "NoSchedule" }, toleration] },
  },
  {
    name: "a toleration by value is enough",
    spec: { tolerations: [{ key: toleration.key, value: "true" }] },
    added: {},
  },
  {
    name: "LocalAndRemote allows the selected nodes and the local ones",
    selector: [term(south), term(gpu)],
    added: { ...tolerant, ...requiring(term(south), term(gpu), term(local)) },
  },
  { name: "Remote requires a virtual node", strategy: "Remote", added: { ...tolerant, ...requiring(term(virtual)) } },
  {
    name: "each of the pod's terms is paired with each of the selector's",
    strategy: "Remote",
    selector: [term(south), term(gpu)],
    spec: requiring(term(ssd), pin),
    added: {
      ...tolerant,
      ...requiring(
        term(ssd, south, virtual),
        term(ssd, gpu, virtual),
        { ...pin, ...term(south, virtual) },
        { ...pin, ...term(gpu, virtual) },
      ),
    },
  },
  {
    name: "the selector's own fields are kept",
    strategy: "Remote",
    selector: [pin],
    spec: requiring(term(ssd)),
    added: { ...tolerant, ...requiring({ ...pin, ...term(ssd, virtual) }) },
  },
  {
    name: "a term that matches nothing still matches nothing",
    strategy: "Remote",
    spec: requiring({}, term(ssd)),
    added: { ...tolerant, ...requiring({}, term(ssd, virtual)) },
  },
  {
    name: "the RuntimeClass gets the selector alone",
    strategy: "Local",
    selector: [term(south)],
    spec: { runtimeClassName: "liqo", ...tolerant },
    added: requiring(term(south)),
  },
];

test.for(cases)("$name, and only once", ({ strategy, selector = [], spec = {}, added }) => {
  const rules = placementRules(
    { podOffloadingStrategy: strategy, clusterSelector: { nodeSelectorTerms: selector } },
    "liqo",
  );
  const pod = placed({ metadata: { name: "web" }, spec }, rules);
  expect(pod.spec).toEqual({ ...spec, ...added });
  expect(placed(pod, rules)).toBe(pod);
});
