import { busyboxImage, clusterDomain } from "./layout.ts";
import { cniFolder } from "./packages.ts";

/** With `isRouted`, replies between pods pass kube-proxy's rules, so a Service's caller can keep its address. */
export function cniConfig(folder: string, podRange: string, isRouted: boolean): object {
  const ipam = { type: "host-local", subnet: podRange, dataDir: `${folder}/ipam` };
  const plugin = isRouted
    ? { type: "ptp", ipam: { ...ipam, routes: [{ dst: "0.0.0.0/0" }] } }
    : { type: "bridge", bridge: "pods0", isDefaultGateway: true, hairpinMode: true, ipam };
  return { cniVersion: "1.0.0", name: "bed", plugins: [plugin] };
}

export function containerdConfig(folder: string): string {
  return `version = 2
root = "${folder}/containerd"
state = "${folder}/containerd-state"
[grpc]
address = "${folder}/containerd.sock"
[plugins."io.containerd.internal.v1.opt"]
path = "${folder}/containerd-opt"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${busyboxImage}"
restrict_oom_score_adj = true
disable_apparmor = true
netns_mounts_under_state_dir = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "${cniFolder}"
conf_dir = "${folder}/cni"
`;
}

export function kubeletConfig(folder: string, clientCAFile: string, cgroup: string, dnsAddress?: string): object {
  return {
    apiVersion: "kubelet.config.k8s.io/v1beta1",
    kind: "KubeletConfiguration",
    containerRuntimeEndpoint: `unix://${folder}/containerd.sock`,
    podLogsDir: `${folder}/logs`,
    volumePluginDir: `${folder}/volume-plugins`,
    tlsCertFile: `${folder}/serving.crt`,
    tlsPrivateKeyFile: `${folder}/serving.key`,
    authentication: { x509: { clientCAFile } },
    maxPods: 250,
    failCgroupV1: false,
    failSwapOn: false,
    // Kubelets that share a root kill each other's pods; with cgroupsPerQOS off, a resize crashes one.
    cgroupRoot: `/${cgroup}`,
    enforceNodeAllocatable: [],
    resolvConf: "",
    ...(dnsAddress && { clusterDNS: [dnsAddress], clusterDomain }),
    // Mounted ConfigMaps and Secrets refresh at this pace.
    syncFrequency: "5s",
    // A collected image could not be pulled again.
    imageGCHighThresholdPercent: 100,
    // Else one failed pull makes a loaded image unusable.
    imagePullCredentialsVerificationPolicy: "NeverVerify",
    evictionHard: { "memory.available": "10Mi" },
  };
}
