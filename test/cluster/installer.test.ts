import { expect, test } from "vitest";
import { cli, cluster, contents, importInto, refused, useBareCluster } from "../support/installer.ts";

useBareCluster();

test("it installs, changes nothing the second time, prunes, refuses while in use, and leaves nothing", async () => {
  const before = await contents();
  const liqo = await cluster.createNamespace("liqo", { "pod-security.kubernetes.io/enforce": "restricted" });
  const withClass = ["install", "--set", "offloading.runtimeClass.enable=true", ...importInto("inbox")];
  expect(await cli(...withClass)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("twinlet-controller is ready"),
  });
  const first = await liqo.get("deployments", "twinlet-controller");
  expect(first.status.readyReplicas).toBe(2);
  expect(await cluster.in("inbox").get("roles", "twinlet-node-sync")).toBeDefined();
  expect((await cli(...withClass)).code).toBe(0);
  expect((await liqo.get("deployments", "twinlet-controller")).metadata.generation).toBe(first.metadata.generation);
  const agent = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.default=a";
  await refused(() => cli("install", "--set", agent), "twinlet is installed with mode=controller");
  await refused(() => cli("install", "-n", "other"), "belongs to the installation twinlet in namespace liqo");

  expect((await cli("install", "--set", "image.tag=2")).stdout).toContain("Deleted RuntimeClass liqo");
  expect(
    (await liqo.list("pods"))
      .filter((pod) => !pod.metadata.deletionTimestamp)
      .map((pod) => pod.spec.containers[0].image),
  ).toEqual(["twinlet:2", "twinlet:2"]);

  await liqo.create({
    apiVersion: "offloading.liqo.io/v1beta1",
    kind: "VirtualNode",
    metadata: { name: "gpu" },
    spec: {},
  });
  await refused(() => cli("uninstall"), 'VirtualNode liqo/gpu (run "twinlet unpeer"');
  expect((await liqo.get("deployments", "twinlet-controller")).spec.replicas).toBe(2);
  await liqo.delete("virtualnodes", "gpu");
  expect(await cli("uninstall")).toMatchObject({ code: 0 });
  expect(await contents()).toEqual(before);
  expect((await cluster.get("namespaces", "inbox")).status.phase).toBe("Active");
});
