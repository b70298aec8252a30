import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { binaryFolder, ensureBinaries } from "../bed/binaries.ts";
import { attempt } from "../bed/commands.ts";

/** Keeps Helm's own files in a folder, away from the user's. */
export function helmHome(folder: string) {
  return { HELM_CACHE_HOME: folder, HELM_CONFIG_HOME: folder, HELM_DATA_HOME: folder, KUBECACHEDIR: folder };
}

/** Runs the real Helm to its end, giving `{ code, stdout, stderr }`. Without a kubeconfig it knows no cluster. */
export async function helm(args: string[], { kubeconfig, input }: { kubeconfig?: string; input?: string } = {}) {
  await ensureBinaries(["helm"]);
  const home = mkdtempSync(join(tmpdir(), "twinlet-helm-"));
  try {
    const env = { ...process.env, ...helmHome(home), KUBECONFIG: kubeconfig ?? join(home, "no-cluster") };
    return await attempt([join(binaryFolder("helm"), "helm"), ...args], { env, input });
  } finally {
    rmSync(home, { recursive: true, force: true });
  }
}
