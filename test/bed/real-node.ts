import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import type { Bed } from "./bed.ts";
import { createCgroup } from "./cgroups.ts";
import { attempt, flags, type Command } from "./commands.ts";
import { ctr, loadImage } from "./images.ts";
import { busyboxImage, clusters, realNodes, spaceName, spacePath, type NodeName } from "./layout.ts";
import { createNodeNetwork } from "./network.ts";
import { cniConfig, containerdConfig, kubeletConfig } from "./node-config.ts";
import { waitForNode } from "./node-readiness.ts";
import { issueCertificate } from "./pki.ts";
import { BedError } from "./report.ts";

/** containerd and the kubelet write here whatever they are told, so each node gets its own. */
const fixedFolders = ["/run/containerd", "/var/lib/cni", "/var/lib/kubelet", "/var/log/containers"];

/** Needs no control plane, so it can start beside them. */
export async function startRuntime(bed: Bed, node: NodeName, showsCallers: boolean): Promise<void> {
  const folder = bed.path("nodes", node);
  mkdirSync(`${folder}/cni`, { recursive: true });
  writeFileSync(`${folder}/cni/bed.conflist`, JSON.stringify(cniConfig(folder, bed.podRange(node), showsCallers)));
  writeFileSync(`${folder}/containerd.toml`, containerdConfig(folder));
  createCgroup(spaceName(bed.name, node));
  await createNodeNetwork(bed, node);
  await holdMountNamespace(bed, node);

  bed.processes.launch(
    `${node}-containerd`,
    onNode(bed, node, ["containerd", "--config", `${folder}/containerd.toml`]),
  );
  await bed.waitFor(`containerd on ${node}`, async () => (await attempt(ctr(bed, node, "version"))).code === 0);
  await loadImage(bed, [busyboxImage], "busybox", [node]);
}

export async function startKubelet(bed: Bed, node: NodeName): Promise<void> {
  const { cluster, address, dnsAddress } = realNodes[node];
  const folder = bed.path("nodes", node);
  const subject = `/O=system:nodes/CN=system:node:${node}`;
  await issueCertificate(bed.path(cluster, "ca"), `${folder}/serving`, subject, [`IP:${address}`, `DNS:${node}`]);
  const dns = bed.apart ? dnsAddress : undefined;
  const config = kubeletConfig(folder, bed.path(cluster, "ca.crt"), spaceName(bed.name, node), dns);
  writeFileSync(`${folder}/kubelet.json`, JSON.stringify(config));
  const settings = flags({
    config: `${folder}/kubelet.json`,
    kubeconfig: bed.kubeconfig(cluster, "inside"),
    "root-dir": `${folder}/kubelet`,
    "cert-dir": `${folder}/pki`,
    "hostname-override": node,
    "node-ip": address,
    // The garbage collector counts a container that is about to start as dead. If it kept only one, a collection
    // during a restart would remove the previous run and its log.
    "maximum-dead-containers-per-container": "2",
  });
  bed.processes.launch(`${node}-kubelet`, onNode(bed, node, [bed.component(cluster, "kubelet"), ...settings]));
  await waitForNode(bed, cluster, node);
  if (bed.apart) await publishPodRange(bed, node);
}

/** On most real clusters the controller-manager writes this. */
async function publishPodRange(bed: Bed, node: NodeName): Promise<void> {
  const patch = { spec: { podCIDR: bed.podRange(node), podCIDRs: [bed.podRange(node)] } };
  const { status, body } = await bed
    .api(realNodes[node].cluster)
    .request("PATCH", `/api/v1/nodes/${node}`, patch, { "content-type": "application/merge-patch+json" });
  if (status !== 200) throw new BedError(`cannot set the pod range of node ${node}: ${JSON.stringify(body)}`);
}

export async function startKubeProxy(bed: Bed, node: NodeName, showsCallers: boolean): Promise<void> {
  const settings = flags({
    kubeconfig: bed.kubeconfig(realNodes[node].cluster, "inside"),
    "hostname-override": node,
    "proxy-mode": "nftables",
    ...(bed.isOldest(realNodes[node].cluster) && { "feature-gates": "NFTablesProxyMode=true" }),
    ...(showsCallers ? { "cluster-cidr": bed.podRange(node) } : { "masquerade-all": true }),
    // Zero leaves the machine's own settings alone.
    "conntrack-max-per-core": 0,
    "conntrack-tcp-timeout-established": 0,
    "conntrack-tcp-timeout-close-wait": 0,
    "oom-score-adj": 0,
  });
  bed.processes.launch(
    `${node}-proxy`,
    onNode(bed, node, [bed.component(realNodes[node].cluster, "kube-proxy"), ...settings]),
  );
  const listRules = onNode(bed, node, ["nft", "list", "table", "ip", "kube-proxy"]);
  const { apiServiceAddress } = clusters[realNodes[node].cluster];
  await bed.waitFor(`kube-proxy on ${node}`, async () => (await attempt(listRules)).stdout.includes(apiServiceAddress));
}

/** All that a node mounts lies in a namespace of its own, and so vanishes with its last process. */
async function holdMountNamespace(bed: Bed, node: NodeName): Promise<void> {
  const readyFile = bed.path("nodes", node, "mounts-ready");
  const script = `mount --make-rshared /
    for folder; do mkdir -p "$folder"; mount -t tmpfs tmpfs "$folder"; done
    touch "$0"; exec sleep infinity`;
  const isolate = [
    "nsenter",
    `--net=${spacePath(bed.name, node)}`,
    "unshare",
    "--mount",
    "--propagation=private",
  ] as const;
  bed.processes.launch(`${node}-mounts`, [...isolate, "sh", "-ec", script, readyFile, ...fixedFolders]);
  await bed.waitFor(`the mounts of ${node}`, async () => existsSync(readyFile));
}

function onNode(bed: Bed, node: NodeName, command: Command): Command {
  return ["nsenter", `--target=${bed.processes.identity(`${node}-mounts`)?.pid}`, "--net", "--mount", ...command];
}
