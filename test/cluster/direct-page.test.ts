import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, symlinkSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { bed, busyboxImage, consumer, containerTest, provider, uniqueName } from "../support/index.ts";
import { userEnvironment } from "../support/package.ts";
import { scratchFiles } from "../support/scratch-files.ts";

const page = readFileSync(new URL("../../docs/direct.md", import.meta.url), "utf8");
const section = page.split(/^## /m).find((text) => text.startsWith("First steps"));
const commands = [...section.matchAll(/^```sh\n([^]*?)^```/gm)].map(([, block]) => block).join("");

containerTest("the Direct way's first steps work as the manual shows them", async ({ onTestFinished }) => {
  // Other tests share the clusters, and no image can be pulled.
  const names = { gpu: uniqueName("gpu"), ml: uniqueName("ml"), "team-a": uniqueName("team") };
  const script = commands.replace(/\b(gpu|ml|team-a)\b/g, (name) => names[name]).replace("busybox:1.37", busyboxImage);
  const path = scratchFiles({ "provider.yaml": readFileSync(provider.kubeconfig) });
  symlinkSync(fileURLToPath(new URL("../../dist/twinlet.js", import.meta.url)), path("twinlet"));
  const env = {
    ...userEnvironment(path("."), dirname(bed.binary("kubectl"))),
    KUBECONFIG: consumer.kubeconfig,
    KUBECACHEDIR: bed.path("kubectl-cache"),
  };

  // The agent must have ended by itself, and well. After a failure it goes with the shell's process group.
  const shell = spawn("bash", ["-exc", `trap 'kill 0' ERR\n${script}wait $!`], { cwd: path("."), env, detached: true });
  onTestFinished(async () => {
    if (shell.exitCode === null && shell.signalCode === null) process.kill(-shell.pid!, "SIGKILL");
    await Promise.all([
      consumer.deleteNamespace(names.ml),
      provider.deleteNamespace(names["team-a"]),
      consumer.delete("nodes", names.gpu),
    ]);
  });
  let output = "";
  for (const stream of [shell.stdout, shell.stderr]) stream.on("data", (text) => (output += text));
  const end = await once(shell, "close");
  expect(end, output).toEqual([0, null]);

  expect(output).toMatch(/^it runs$/m);
  expect(output).toMatch(/^hello +1\/1 +Running/m);
  expect(await consumer.get("nodes", names.gpu)).toBeUndefined();
  const lent = provider.in(names["team-a"]);
  for (const kind of ["pods", "secrets", "roles", "rolebindings"]) expect(await lent.list(kind), kind).toEqual([]);
});
