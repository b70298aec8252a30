import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import type { Bed } from "./bed.ts";
import { flags } from "./commands.ts";
import { etcdUrl, startEtcd } from "./etcd.ts";
import { writeKubeconfig } from "./kubeconfig.ts";
import { clusters, type ClusterName } from "./layout.ts";
import { createAuthority, createKey, issueCertificate } from "./pki.ts";
import type { BedOptions } from "./plan.ts";

export async function startApiServer(bed: Bed, cluster: ClusterName, options: BedOptions): Promise<void> {
  const file = (name: string): string => bed.path(cluster, name);
  mkdirSync(bed.path(cluster));
  await startEtcd(bed, cluster);
  await createCredentials(bed, cluster);
  writeFileSync(file("audit.json"), JSON.stringify(auditPolicy));
  const settings = flags({
    "etcd-servers": etcdUrl(bed, cluster),
    "etcd-prefix": `/${cluster}`,
    "advertise-address": bed.hostAddress,
    // Endpoints may not hold a loopback address.
    ...(!bed.isolated && { "bind-address": "127.0.0.1", "endpoint-reconciler-type": "none" }),
    "secure-port": bed.ports[cluster].inside,
    "service-cluster-ip-range": clusters[cluster].serviceRange,
    "allow-privileged": true,
    "tls-cert-file": file("server.crt"),
    "tls-private-key-file": file("server.key"),
    "client-ca-file": file("ca.crt"),
    "token-auth-file": file("admin.csv"),
    "authorization-mode": "Node,RBAC",
    "service-account-issuer": `https://${cluster}.example`,
    "service-account-key-file": file("tokens.key"),
    "service-account-signing-key-file": file("tokens.key"),
    "kubelet-client-certificate": file("admin.crt"),
    "kubelet-client-key": file("admin.key"),
    "kubelet-preferred-address-types": "InternalIP",
    ...(options.verifyKubelets && cluster === "consumer" && { "kubelet-certificate-authority": file("ca.crt") }),
    "enable-aggregator-routing": true,
    "requestheader-client-ca-file": file("proxy-ca.crt"),
    "requestheader-allowed-names": "front-proxy-client",
    "requestheader-username-headers": "X-Remote-User",
    "requestheader-group-headers": "X-Remote-Group",
    "requestheader-extra-headers-prefix": "X-Remote-Extra-",
    "proxy-client-cert-file": file("proxy.crt"),
    "proxy-client-key-file": file("proxy.key"),
    "audit-policy-file": file("audit.json"),
    "audit-log-path": bed.auditLog(cluster),
    "audit-log-maxsize": 0,
  });
  const extra = options.apiServerFlags?.[cluster] ?? [];
  bed.processes.launch(
    `${cluster}-apiserver`,
    bed.inside([bed.component(cluster, "kube-apiserver"), ...settings, ...extra]),
  );
  const api = bed.api(cluster);
  await bed.waitFor(`the ${cluster}'s API server`, () => api.tryGet("/readyz"));
}

export async function startControllers(bed: Bed, cluster: ClusterName): Promise<void> {
  const common = flags({
    kubeconfig: bed.path(cluster, "components.kubeconfig"),
    "leader-elect": false,
    "secure-port": 0,
    "kube-api-qps": 1000,
    "kube-api-burst": 2000,
  });
  const signing = flags({
    "root-ca-file": bed.path(cluster, "ca.crt"),
    "service-account-private-key-file": bed.path(cluster, "tokens.key"),
    "cluster-signing-cert-file": bed.path(cluster, "ca.crt"),
    "cluster-signing-key-file": bed.path(cluster, "ca.key"),
    // The default lies under /usr, which it would try to create.
    "flex-volume-plugin-dir": bed.path(cluster, "volume-plugins"),
  });
  const manager = bed.component(cluster, "kube-controller-manager");
  bed.processes.launch(`${cluster}-controllers`, bed.inside([manager, ...common, ...signing]));
  bed.processes.launch(`${cluster}-scheduler`, bed.inside([bed.component(cluster, "kube-scheduler"), ...common]));
  const api = bed.api(cluster);
  await bed.waitFor(`the ${cluster}'s controllers`, () =>
    api.tryGet("/api/v1/namespaces/default/serviceaccounts/default"),
  );
}

// The bed's own components are all "admin", so the log holds only what the programs under test do.
const auditPolicy = {
  apiVersion: "audit.k8s.io/v1",
  kind: "Policy",
  omitStages: ["RequestReceived"],
  rules: [{ level: "None", users: ["admin", "system:apiserver"] }, { level: "Metadata" }],
};

async function createCredentials(bed: Bed, cluster: ClusterName): Promise<void> {
  const file = (name: string): string => bed.path(cluster, name);
  createKey(file("tokens"));
  await Promise.all([createAuthority(file("ca")), createAuthority(file("proxy-ca"))]);
  await Promise.all([
    issueCertificate(file("ca"), file("admin"), "/O=system:masters/CN=admin"),
    issueCertificate(file("proxy-ca"), file("proxy"), "/CN=front-proxy-client"),
    issueCertificate(file("ca"), file("server"), "/CN=kube-apiserver", [
      ...[bed.hostAddress, "127.0.0.1", clusters[cluster].apiServiceAddress].map((address) => `IP:${address}`),
      ...["localhost", "kubernetes", "kubernetes.default", "kubernetes.default.svc"].map((name) => `DNS:${name}`),
    ]),
  ]);
  for (const side of ["inside", "outside"] as const) {
    writeKubeconfig(bed.kubeconfig(cluster, side), cluster, bed.adminAccess(cluster, side));
  }
  const token = randomBytes(16).toString("hex");
  writeFileSync(file("admin.token"), token, { mode: 0o600 });
  writeFileSync(file("admin.csv"), `${token},admin,admin,system:masters\n`, { mode: 0o600 });
  writeKubeconfig(file("components.kubeconfig"), cluster, bed.tokenAccess(cluster, "inside"));
}
