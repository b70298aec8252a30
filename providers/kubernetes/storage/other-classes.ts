import { storageProvisioner } from "../../../src/api/names.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { volumeClaims } from "../../../src/kube/resources.ts";
import type { VolumeClaim } from "../../../src/kube/types.ts";
import { isOwnNode } from "../../../src/translate/context.ts";
import { classNameOf, provisionerOf, selectedNode } from "../../../src/translate/volume.ts";
import type { ProviderOptions } from "../options.ts";

// A claim of one of the consumer's own classes is never served: that class's provisioner would make a volume for it too.

/** Tells a claim that waits for its own provisioner why that cannot help a pod on this node. */
export function explainIfOfOtherClass(options: ProviderOptions, claim: VolumeClaim): void {
  const { namespace = "", annotations, deletionTimestamp } = claim.metadata;
  const node = annotations?.[selectedNode];
  if (!isOwnNode(options.translation.value, node) || claim.spec.volumeName || deletionTimestamp) return;
  if ((provisionerOf(claim) ?? storageProvisioner) === storageProvisioner) return;
  const message = `The volumes of class ${classNameOf(claim)} are in this cluster, and cannot follow a pod to node ${node}. ${classRemedy(namespace, options)}`;
  options.recorder.recordOnce(volumeClaims, claim, warning("VolumeNotReflected", message));
}

export function classRemedy(namespace: string, { storageClass = "liqo", translation }: ProviderOptions): string {
  const first = translation.value.classes.storage
    ? "To keep the data on the provider,"
    : "To keep the data on the provider, apply manifests/storage-class.yaml, start the agent with --enable-storage, and";
  return `${first} create the claim again with storageClassName: ${storageClass}. After "twinlet offload namespace ${namespace} --storage-class ${storageClass}", new claims need no such edit`;
}
