import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import type { StringMap } from "../kube/types.ts";
import { twinPod } from "./pod.ts";
import { twinService } from "./service.ts";

const labels = { app: "web" };
const ours = { ...labels, "offloading.liqo.io/origin": "consumer" };
const term = { topologyKey: "zone", labelSelector: { matchLabels: labels } };
const metadataWith = (annotations: StringMap) => ({ namespace: "home", name: "web", labels, annotations });

function placed(annotations: StringMap) {
  const spec = {
    containers: [],
    topologySpreadConstraints: [{ ...term, maxSkew: 1, whenUnsatisfiable: "DoNotSchedule" }],
    affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } },
  };
  return twinPod({ metadata: metadataWith(annotations), spec }, aContext()).spec;
}

function repelled(annotations: StringMap, preset: string) {
  const presets = { "liqo.io/anti-affinity-preset": preset, "liqo.io/anti-affinity-labels": "app" };
  const { affinity } = placed({ ...annotations, ...presets });
  return affinity?.podAntiAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.[0].labelSelector?.matchLabels;
}

test.for<[string, (annotations: StringMap) => unknown]>([
  [
    "a Service",
    (own) => twinService({ metadata: metadataWith(own), spec: { selector: labels } }, aContext()).spec.selector,
  ],
  ["spreading", (own) => placed(own).topologySpreadConstraints?.[0].labelSelector?.matchLabels],
  ["propagated anti-affinity", (own) => repelled(own, "propagate")],
  ["a preset's anti-affinity", (own) => repelled(own, "hard")],
])("%s selects only our twins, unless it asks for the provider's pods too", ([, selectorWith]) => {
  expect(selectorWith({})).toEqual(ours);
  expect(selectorWith({ "twinlet.dev/select-provider-pods": "true" })).toEqual(labels);
});

test("a Service with an empty selector still selects nothing", () => {
  expect(twinService({ metadata: metadataWith({}), spec: { selector: {} } }, aContext()).spec).toEqual({});
});
