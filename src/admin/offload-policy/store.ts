import { labels, runtimeClassName, virtualNodeTaint } from "../../api/names.ts";
import { madeByUs } from "../../kube/ensure.ts";
import { isContained, selectorOf } from "../../kube/objects.ts";
import { namespaces, resource } from "../../kube/resources.ts";
import type { Resource } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import type { OffloadingPolicy, PolicyObject } from "./policy.ts";

// Our policies and bindings on a cluster.

export interface PolicyKinds {
  readonly policies: Resource<PolicyObject>;
  readonly bindings: Resource<PolicyObject>;
}

const group = "admissionregistration.k8s.io";
const ours = { labelSelector: `${selectorOf(madeByUs)},${labels.offloading}` };

/** The two kinds in the newest version that the cluster serves, if it serves any. */
export async function servedKinds(cluster: AdminCluster): Promise<PolicyKinds | undefined> {
  for (const version of ["v1", "v1beta1", "v1alpha1"]) {
    const kind = (name: string, plural: string) => resource<PolicyObject>(`${group}/${version}`, name, plural);
    const policies = kind("MutatingAdmissionPolicy", "mutatingadmissionpolicies");
    if (await cluster.listIfServed(policies, { ...ours, metadataOnly: true }))
      return { policies, bindings: kind("MutatingAdmissionPolicyBinding", "mutatingadmissionpolicybindings") };
  }
  return undefined;
}

export async function requiredKinds(cluster: AdminCluster): Promise<PolicyKinds> {
  const kinds = await servedKinds(cluster);
  if (kinds) return kinds;
  throw new InputError(
    `${cluster.name} does not serve MutatingAdmissionPolicy, which is on by default from Kubernetes 1.36. ` +
      "Do one of three things. (1) On 1.34 or 1.35, start the API server with " +
      `--feature-gates=MutatingAdmissionPolicy=true --runtime-config=${group}/v1beta1=true; on 1.32 or 1.33, with ` +
      'v1alpha1 in place of v1beta1. (2) Run "twinlet install", and let its controller run the nodes and offload the ' +
      `namespace by a webhook. (3) Give each pod the toleration {key: ${virtualNodeTaint.key}, operator: Exists}, or ` +
      `apply manifests/runtime-class.yaml and give each pod runtimeClassName: ${runtimeClassName}`,
  );
}

/** Creates both objects, or corrects them. */
export async function storePolicy(
  cluster: AdminCluster,
  { policies, bindings }: PolicyKinds,
  { policy, binding }: Pick<OffloadingPolicy, "policy" | "binding">,
): Promise<void> {
  const store = (kind: Resource<PolicyObject>, wanted: PolicyObject): Promise<unknown> =>
    // A stored spec has defaults too, which are no reason to write it again.
    cluster.createOrUpdate(kind, wanted, ({ spec }) => (isContained(wanted.spec, spec) ? {} : { spec: wanted.spec }));
  await store(policies, policy);
  await store(bindings, binding);
}

/** Deletes those of our policies and bindings that no namespace names. */
export async function deleteUnusedPolicies(cluster: AdminCluster, { policies, bindings }: PolicyKinds): Promise<void> {
  for (const kind of [bindings, policies]) {
    const stored = await cluster.list(kind, ours);
    const labelled = await cluster.list(namespaces, { labelSelector: labels.offloading, metadataOnly: true });
    const used = new Set(labelled.map(({ metadata }) => metadata.labels?.[labels.offloading]));
    for (const object of stored.filter(({ metadata }) => !used.has(metadata.name)))
      await cluster.command.waitFor(`${cluster.name} to delete ${kind.kind} ${object.metadata.name}`, () =>
        cluster.client.delete(kind, object),
      );
  }
}
