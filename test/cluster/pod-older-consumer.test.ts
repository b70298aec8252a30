import { expect, test, type TestContext } from "vitest";
import { renewals } from "../support/heartbeats.ts";
import { aPod, bed, consumer, eventually, startAgent, type Agent } from "../support/index.ts";
import { passMarker, playPod, unplacedTwins } from "../support/stage.ts";

const apiVersion = "admissionregistration.k8s.io/v1";
const dropped = `
  (has(object.status.observedGeneration) ? [JSONPatch{op: "remove", path: "/status/observedGeneration"}] : []) +
  [0, 1, 2, 3, 4, 5, 6, 7]
    .filter(i, has(object.status.conditions) && i < size(object.status.conditions))
    .filter(i, has(object.status.conditions[i].observedGeneration))
    .map(i, JSONPatch{op: "remove", path: "/status/conditions/" + string(i) + "/observedGeneration"})`;

/** In one namespace, makes the API server behave as one that does not know the field. */
async function dropTheField(context: TestContext, { home, nodeName: name }: Agent) {
  const matchConstraints = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": home.namespace } },
    resourceRules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["UPDATE"], resources: ["pods/status"] }],
  };
  const mutations = [{ patchType: "JSONPatch", jsonPatch: { expression: dropped } }];
  const spec = { matchConstraints, mutations, reinvocationPolicy: "Never" };
  await consumer.create({ apiVersion, kind: "MutatingAdmissionPolicy", metadata: { name }, spec });
  context.onTestFinished(() => consumer.delete("mutatingadmissionpolicies", name));
  await consumer.create({
    apiVersion,
    kind: "MutatingAdmissionPolicyBinding",
    metadata: { name },
    spec: { policyName: name },
  });
  context.onTestFinished(() => consumer.delete("mutatingadmissionpolicybindings", name));
}

test("a consumer that drops observedGeneration sees its pod Ready, and gets no further writes", async (context) => {
  const agent = await startAgent(context, { flags: [...unplacedTwins, "--node-lease-duration=4s"] });
  const { home, twin } = agent;
  if (!bed.isOldest("consumer")) await dropTheField(context, agent);
  await home.create(aPod("probe", { spec: { schedulerName: "none" } }));
  await eventually(async () => {
    const { status } = await home.patch("pods", "probe/status?dryRun=All", { status: { observedGeneration: 1 } });
    expect(status.observedGeneration).toBeUndefined();
  });

  await playPod(agent, "web");
  expect(JSON.stringify((await home.get("pods", "web")).status)).not.toContain("observedGeneration");
  await renewals(agent, 2);
  const since = new Date();
  await twin.patch("pods", "web/status", { status: { observedGeneration: 1 } });
  await agent.restart();
  await passMarker(agent, "marker");
  const writes = await consumer.audit(agent.user, { writes: true, resource: "pods", since });
  expect(writes.filter(({ objectRef }) => objectRef.name === "web")).toEqual([]);
});
