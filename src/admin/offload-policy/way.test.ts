import { expect, test } from "vitest";
import { afterTest } from "../../../test/support/after-test.ts";
import { loopbackApi } from "../../../test/support/loopback-api.ts";
import { AdminCluster } from "../cluster.ts";
import { CommandContext } from "../command-context.ts";
import { servedKinds } from "./store.ts";
import { detectWay } from "./way.ts";

/** A cluster that answers each path by its end: with a list, an object or a status code. Other paths get 404. */
async function aCluster(answers: object) {
  const api = await loopbackApi("http", (call) => {
    const [, answer = 404] = Object.entries(answers).find(([end]) => call.path.endsWith(end)) ?? [];
    if (Array.isArray(answer)) call.list(1, answer);
    else if (typeof answer === "number") call.reply(answer, { kind: "Status", code: answer, message: "no" });
    else call.reply(200, answer);
  });
  const life = new AbortController();
  afterTest(() => life.abort());
  const command = new CommandContext(life.signal, { timeoutMs: 30_000 });
  return new AdminCluster(command, "the cluster", { server: api.url, origin: "test" });
}

const named = (name: string, labels = {}) => ({ metadata: { name, labels } });
const hook = (name: string) => ({ mutatingwebhookconfigurations: [{ ...named("any"), webhooks: [{ name }] }] });
const crds = { namespaceoffloadings: [], ...hook("sidecar.example.com"), deployments: [] };
const ours = { ...crds, ...hook("pod-placement.twinlet.dev") };

test.for([
  ["no CRDs", {}, "policy"],
  ["only the CRDs", crds, "policy"],
  ["our webhook", ours, "controller"],
  ["Liqo's webhook", { ...crds, ...hook("pod.mutate.liqo.io") }, "controller"],
  ["a controller that is still starting", { ...crds, deployments: [named("twinlet-controller")] }, "controller"],
  ["only the chart's agent", { ...crds, deployments: [named("gpu-agent")] }, "policy"],
  ["webhooks that the user may not read", { ...crds, mutatingwebhookconfigurations: 403 }, "controller"],
  ["a NamespaceOffloading", { ...crds, namespaceoffloadings: [named("offloading")] }, "controller"],
  ["a policy's label", { ...ours, "namespaces/ml": named("ml", { "twinlet.dev/offloading": "any" }) }, "policy"],
] as const)("a cluster with %s", async ([, answers, way]) => {
  expect(await detectWay(await aCluster(answers), ["ml"])).toBe(way);
});

test.for([
  [["v1", "v1beta1"], "v1"],
  [["v1beta1", "v1alpha1"], "v1beta1"],
  [["v1alpha1"], "v1alpha1"],
] as const)("of the versions %j, %s is used", async ([served, version]) => {
  const cluster = await aCluster(Object.fromEntries(served.map((each) => [`/${each}/mutatingadmissionpolicies`, []])));
  expect((await servedKinds(cluster))?.bindings.apiVersion).toBe(`admissionregistration.k8s.io/${version}`);
});
