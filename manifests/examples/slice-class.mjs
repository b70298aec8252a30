// A controller for ResourceSlices of the class "custom-class". It needs only Node.js and kubectl. On the provider:
//
//   KUBECONFIG=provider.yaml node slice-class.mjs
//
// It lists and watches resourceslices, and patches resourceslices/status. It ends with its watch, so run it in a loop.
import { execFile, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { isDeepStrictEqual, promisify } from "node:util";

const kind = "resourceslices.authentication.liqo.io";

/** The policy: up to 2 whole CPUs with 1Gi and 10 pods for each, and no devices. */
function decide({ cpu = 1, ...rest } = {}) {
  const device = Object.keys(rest).find((name) => name.includes("/"));
  if (device) return { status: "Denied", message: `this class has no ${device}` };
  const asked = `${cpu}`.endsWith("m") ? parseInt(cpu) / 1000 : Number(cpu);
  const cores = asked <= 2 ? Math.ceil(asked) : 2;
  return { status: "Accepted", resources: { cpu: `${cores}`, memory: `${cores}Gi`, pods: `${cores * 10}` } };
}

async function answer({ metadata, spec, status = {} }) {
  const conditions = status.conditions ?? [];
  const before = conditions.find(({ type }) => type === "Resources");
  // While its tenant is cordoned or drained, a slice's verdict is twinlet's.
  if (spec?.class !== "custom-class" || status.cordoned || before?.reason === "TenantNotActive") return;
  const { resources, ...verdict } = decide(spec.resources);
  const isSame = before?.status === verdict.status && before.message === verdict.message;
  if (isSame && isDeepStrictEqual(resources, status.resources)) return;

  const condition = { type: "Resources", reason: "CustomClass", ...verdict };
  const answered = { ...status, resources, conditions: [...conditions.filter((each) => each !== before), condition] };
  // The rest of the status is twinlet's. If that has changed meanwhile this fails, and the watch brings the slice again.
  const patch = [
    { op: "replace", path: "/metadata/resourceVersion", value: metadata.resourceVersion },
    { op: "add", path: "/status", value: answered },
  ];
  const target = [kind, metadata.name, `--namespace=${metadata.namespace}`, "--subresource=status"];
  await promisify(execFile)("kubectl", ["patch", ...target, "--type=json", `--patch=${JSON.stringify(patch)}`]);
}

const replicas = [kind, "--all-namespaces", "--selector=liqo.io/replicated=true"];
const watch = spawn("kubectl", ["get", ...replicas, "--watch", String.raw`--output=jsonpath={@}{"\n"}`], {
  stdio: ["ignore", "pipe", "inherit"],
});
process.on("SIGTERM", () => watch.kill());
for await (const line of createInterface(watch.stdout)) {
  await answer(JSON.parse(line)).catch((error) => console.error(error.stderr ?? error.message));
}
