import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseAllDocuments } from "yaml";
import type { Bed } from "./bed.ts";
import { certManagerDefinitionsFile } from "./binaries.ts";
import { flags } from "./commands.ts";
import type { ClusterName } from "./layout.ts";
import { BedError } from "./report.ts";

/** Installs cert-manager's CRDs and runs its controllers, without its webhook. Only for a private bed. */
export async function startCertManager(bed: Bed, cluster: ClusterName): Promise<void> {
  const program = bed.binary("cert-manager");
  const server = bed.api(cluster);
  const documents = parseAllDocuments(readFileSync(join(dirname(program), certManagerDefinitionsFile), "utf8"));
  for (const definition of documents.flatMap((document) => document.toJS() ?? [])) {
    const { group, names } = definition.spec;
    const { status, body } = await server.request(
      "POST",
      "/apis/apiextensions.k8s.io/v1/customresourcedefinitions",
      definition,
    );
    if (status !== 201) throw new BedError(`cannot install ${names.plural}.${group}: ${JSON.stringify(body)}`);
    await bed.waitFor(`${names.plural}.${group}`, () => server.tryGet(`/apis/${group}/v1/${names.plural}`));
  }
  const settings = flags({ kubeconfig: bed.kubeconfig(cluster, "inside") });
  bed.processes.launch(`${cluster}-cert-manager`, bed.inside([program, ...settings]));
}
