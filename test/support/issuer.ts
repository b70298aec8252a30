import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { aSecret } from "./reflected.ts";

/**
 * Does for one Certificate on the provider what cert-manager would. As there, the Secret has no owner, and only an
 * annotation ties it to the Certificate.
 */
export async function issue(twin: Cluster, name: string) {
  const { spec, metadata } = await twin.waitFor("certificates.cert-manager.io", name);
  await eventually(async () => !!(await twin.get("issuers.cert-manager.io", spec.issuerRef.name)));
  const data = { "ca.crt": "authority", "tls.crt": `for ${spec.commonName}`, "tls.key": "key" };
  const annotations = { "cert-manager.io/certificate-name": name };
  await twin.create({ ...aSecret(spec.secretName, data, { annotations }), type: "kubernetes.io/tls" });
  const conditions = [{ type: "Ready", status: "True", observedGeneration: metadata.generation }];
  await twin.patch("certificates.cert-manager.io", `${name}/status`, { status: { conditions } });
}
