import { labels } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { hasCode, isRefusal, ignoreStatus } from "../../../src/kube/errors.ts";
import { fitName, keyOf } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { nodes, persistentVolumes, storageClasses, volumeClaims } from "../../../src/kube/resources.ts";
import { meets } from "../../../src/kube/selector.ts";
import type { StorageClass, VolumeClaim } from "../../../src/kube/types.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { isOwnNode } from "../../../src/translate/context.ts";
import {
  claimRefusal,
  classNameOf,
  homeVolume,
  isMarkedFor,
  selectedNode,
  volumeNameFor,
  type ClaimRecord,
} from "../../../src/translate/volume.ts";
import { patchedClaim } from "../custom-resources/patched.ts";
import { orphanNote, isOrphaned } from "./orphaned-claims.ts";
import type { Stores } from "./stores.ts";

/**
 * Gives a waiting claim its PersistentVolume. That comes before the provider's claim, so that of several agents
 * that could serve the claim, only the one whose volume is stored goes on to make anything.
 */
export async function provision(stores: Stores, claim: VolumeClaim): Promise<void> {
  const { home, translation, recorder, storageClass } = stores.options;
  const { homeId, nodeName, providerId, classes } = translation.value;
  const chosen = claim.metadata.annotations?.[selectedNode];
  const className = classNameOf(claim);
  if ((chosen && !isOwnNode(translation.value, chosen)) || !className || (storageClass && className !== storageClass))
    return;
  if (!classes.storage) return chosen ? reschedule(stores, claim) : undefined;
  if (stores.volumes.get({ name: volumeNameFor(claim) })) return;

  try {
    const kind = await home.client.get(storageClasses, { name: className });
    if (!kind) throw new Refused(`there is no StorageClass ${className}`);
    if (!chosen && (kind.volumeBindingMode === "WaitForFirstConsumer" || !(await allows(stores, kind)))) return;
    const state = stores.volumes.state();
    if (state instanceof Error) throw state;
    const refusal = claimRefusal(claim);
    if (refusal) throw new Refused(refusal);
    const record = await chooseTwinClaim(stores, claim);
    const earlier = await orphansOfSameName(stores, claim, record);
    const stored = await ignoreStatus(
      home.client.create(persistentVolumes, homeVolume(claim, kind, record, providerId)),
      409,
    );
    if (!stored) return;
    stores.volumes.assume(stored);
    for (const each of earlier) {
      const message = `This claim starts empty, as ${keyOf(record)} on the provider. An earlier claim of its name left ${keyOf(each.metadata)}, ${orphanNote(each, homeId)}`;
      recorder.record(volumeClaims, claim, warning("EarlierDataFound", message));
    }
  } catch (error) {
    if (error instanceof Refused || isRefusal(error)) {
      recorder.record(volumeClaims, claim, warning("ProvisioningFailed", `No volume on ${nodeName}: ${error.message}`));
    }
    throw error;
  }
}

/** Asks the provider first, so that a claim which it would refuse stays Pending. */
async function chooseTwinClaim({ options }: Stores, claim: VolumeClaim): Promise<ClaimRecord> {
  const { provider, translation } = options;
  const { namespace: home = "", uid = "" } = claim.metadata;
  const copy = translation.value.mapping.copyOf(claim.metadata);
  if (!copy) throw new Error(`namespace ${home} is no longer mapped`);
  const { namespace, name: own } = copy;
  const volume = volumeNameFor(claim);
  const tryName = async (name: string): Promise<ClaimRecord> => {
    const record = { namespace, name, made: false };
    try {
      await provider.client.dryRun(volumeClaims, await patchedClaim(claim, volume, record, options.syncContext.value));
      return record;
    } catch (error) {
      // Reuse the provider's claim if it was made for this volume, since a restore can remove just the PersistentVolume.
      // A full ResourceQuota answers 403 before the name can conflict.
      const found = hasCode(error, 403, 409) && (await ignoreStatus(provider.client.get(volumeClaims, record), 403));
      if (!found || !isMarkedFor(found, volume) || found.metadata.deletionTimestamp) throw error;
      return { ...record, made: true };
    }
  };
  // The name may be a stranger's, or that of data retained from an earlier claim.
  return tryName(own).catch((error: unknown) => {
    if (!hasCode(error, 409)) throw error;
    return tryName(fitName(`${own}-${uid.slice(0, 8)}`, 253));
  });
}

/** The provider's claims that were made for an earlier claim of this name, and that no volume here names any more. */
async function orphansOfSameName(
  { options, twins, volumes }: Stores,
  { metadata }: VolumeClaim,
  { namespace, name }: ClaimRecord,
): Promise<VolumeClaim[]> {
  // The cache lacks what was made under another cluster ID.
  const plain = { namespace, name: options.translation.value.mapping.copyName(metadata) };
  const isUnseen = name !== plain.name && !twins.get(plain);
  const unseen = isUnseen ? await ignoreStatus(options.provider.client.get(volumeClaims, plain), 403) : undefined;
  return [...twins.list(namespace), ...(unseen ? [unseen] : [])].filter(
    (each) =>
      each.metadata.name !== name &&
      keyOf(recordedSource(each)) === keyOf(metadata) &&
      isOrphaned(each, (volume) => !!volumes.get({ name: volume })),
  );
}

async function allows({ options }: Stores, { allowedTopologies }: StorageClass): Promise<boolean> {
  if (!allowedTopologies?.length) return true;
  const { nodeName, providerId } = options.translation.value;
  const node = await options.home.client.get(nodes, { name: nodeName });
  const own = node?.metadata.labels ?? { [labels.remoteClusterId]: providerId };
  return allowedTopologies.some(({ matchLabelExpressions = [] }) =>
    matchLabelExpressions.every((rule) => meets({ ...rule, operator: "In" }, own)),
  );
}

/** Taking the annotation off tells kube-scheduler to choose again. */
async function reschedule({ options, claims }: Stores, claim: VolumeClaim): Promise<void> {
  const message = `Node ${options.translation.value.nodeName} offers no storage; its agent needs --enable-storage`;
  options.recorder.record(volumeClaims, claim, warning("ReschedulingRequired", message));
  const metadata = { resourceVersion: claim.metadata.resourceVersion, annotations: { [selectedNode]: null } };
  claims.assume(await options.home.client.patch(volumeClaims, claim.metadata, "merge", { metadata }));
}
