import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { completeValues, readOverrides } from "./overrides.ts";
import { renderChart } from "./render.ts";

const direct = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.ml=team-a";

/** Takes the arguments of `--set`. */
const render = (values: string[] = [], namespace = "liqo") =>
  renderChart({ name: "twinlet", namespace }, completeValues(readOverrides([], values, [])));
const objectsIn = (manifest: string) =>
  parseAllDocuments(readFileSync(`manifests/${manifest}`, "utf8"), { version: "1.1" })
    .map((document) => document.toJS())
    .filter((object) => object && object.kind !== "Namespace");
const byName = (objects) =>
  Object.fromEntries(objects.map((each) => [`${each.kind} ${each.metadata.namespace}/${each.metadata.name}`, each]));
const podOf = (objects) => objects.find(({ kind }) => kind === "Deployment").spec.template.spec;

test("replicator.enabled adds its flags, plumber's CRDs and the shipped roles, and nothing else", () => {
  const values = "replicator.enabled=true,replicator.certificateLifetime=48h";
  const [off, on] = [render(), render([values])];
  expect(podOf(on).containers[0].args).toEqual([
    ...podOf(off).containers[0].args,
    "--enable-replicator=true",
    "--replicator-certificate-lifetime=48h",
  ]);
  const files = ["clusterdetectors", "replicators"].map((name) => `crds/plumber.jnytnai0613.github.io_${name}.yaml`);
  const shipped = [...files, "rbac/replicator.yaml"].flatMap((file) => objectsIn(file));
  const added = Object.entries(byName(on)).filter(([name]) => !byName(off)[name]);
  expect(added).toHaveLength(shipped.length);
  expect(Object.fromEntries(added)).toMatchObject(byName(shipped));
});

test("common.flowSchemas adds the shipped FlowSchemas and the right to fill one, and nothing else", () => {
  const [off, on] = [render(["common.flowSchemas=false"]), render()];
  const shipped = objectsIn("flow-schemas/controller.yaml");
  const added = Object.entries(byName(on)).filter(([name]) => !byName(off)[name]);
  expect(added).toHaveLength(shipped.length);
  expect(Object.fromEntries(added)).toMatchObject(byName(shipped));
});

test("an agent gets the shipped FlowSchema, and virtualKubelet.network reaches either mode", () => {
  const network = "virtualKubelet.network=none";
  const [agent, controller] = [render([network, direct], "default"), render([network], "default")];
  const [shipped] = objectsIn("flow-schemas/agent.yaml");
  expect(agent.filter(({ kind }) => kind === "FlowSchema").map(({ spec }) => spec)).toEqual([shipped.spec]);
  expect(podOf(agent).containers[0].args).toContain("--network=none");
  expect(podOf(controller).containers[0].args).toContain("--agent-network=none");
});

test.for([
  ["RuntimeClass", "offloading.runtimeClass.enable=true", "runtime-class.yaml"],
  ["RuntimeClass", "offloading.runtimeClass.enabled=true", "runtime-class.yaml"],
  ["StorageClass", "storage.enabled=true", "storage-class.yaml"],
])("the %s of %s is the shipped one", ([kind, value, file]) => {
  const made = render([value]).find((each) => each.kind === kind);
  expect(made).toMatchObject(objectsIn(file)[0]);
});
