interface Deployment {
  nodeName: string;
  nodeIp: string;
  tenantNamespace: string;
}

/** The arguments that Liqo's chart and controllers give its agent when every module is on, in their order. */
export function liqoArguments({ nodeName, nodeIp, tenantNamespace }: Deployment) {
  const policyKinds = ["service", "ingress", "configmap", "secret", "event"];
  return [
    "--foreign-cluster-id=farm",
    `--nodename=${nodeName}`,
    `--node-ip=${nodeIp}`,
    `--tenant-namespace=${tenantNamespace}`,
    "--liqo-namespace=liqo",
    "--home-cluster-id=home",
    "--local-podcidr=10.200.0.0/16",
    "--local-podcidr=fd00::/64",
    "--enable-storage",
    "--remote-real-storage-class-name=standard",
    "--enable-ingress",
    "--remote-real-ingress-class-name=nginx",
    "--enable-load-balancer",
    "--remote-real-load-balancer-class-name=example.com/lb",
    ...["pod", "endpointslice"].map((kind) => `--${kind}-reflection-workers=10`),
    ...[...policyKinds, "serviceaccount", "persistentvolumeclaim"].map((kind) => `--${kind}-reflection-workers=3`),
    ...policyKinds.map((kind) => `--${kind}-reflection-type=DenyList`),
    "--node-extra-annotations=a=1,b=2",
    "--node-extra-labels=c=3,d=4",
    "--enable-apiserver-support=true",
    "--disable-ip-reflection",
    "--certificate-type=aws",
    "--metrics-enabled=true",
    "--metrics-address=:5872",
    "--foreign-kubeconfig-secret-name=provider",
    "--create-node=true",
    "--node-check-network=true",
    "--remote-pod-cidr=10.0.0.0/16",
    "--remote-pod-cidr-remap=10.71.0.0/16",
    "--remote-external-cidr=10.70.0.0/16",
    "--remote-external-cidr-remap=10.72.0.0/16",
  ];
}
