import { isDeepStrictEqual } from "node:util";
import { fieldManager, records, volumeFinalizer } from "../../../src/api/names.ts";
import { hasCode } from "../../../src/kube/errors.ts";
import { digest, hasLabels, isContained, keyOf } from "../../../src/kube/objects.ts";
import { parseQuantity } from "../../../src/kube/quantity.ts";
import { persistentVolumes, volumeClaims } from "../../../src/kube/resources.ts";
import type { PersistentVolume, VolumeClaim } from "../../../src/kube/types.ts";
import { Refused } from "../../../src/pods/provider.ts";
import { claimRecordOf, twinClaim, twinClaimEdits, type ClaimRecord } from "../../../src/translate/volume.ts";
import { holdsVolume, type Stores } from "./stores.ts";

/** A claim at home, its volume, and the provider's claim that holds the data. */
export interface Binding {
  readonly claim: VolumeClaim;
  readonly volume: PersistentVolume;
  readonly twin: VolumeClaim;
}

/** Finds the provider's claim, or makes it if it has never existed. */
export async function bind(stores: Stores, claim: VolumeClaim, present: PersistentVolume): Promise<Binding> {
  const { provider, peering } = stores.options;
  const { homeId, namespaces } = peering.value;
  const place = namespaces.get(claim.metadata.namespace ?? "") ?? "";
  const { name } = present.metadata;
  // Liqo's agent records nothing. It makes the provider's claim first, under the same name.
  const record = claimRecordOf(present) ?? { namespace: place, name: claim.metadata.name, made: true };
  if (record.namespace !== place) {
    throw new Refused(
      `its data is in the provider's namespace ${record.namespace}, and its pods would run in ${place}`,
    );
  }

  let twin = stores.twins.get(record) ?? (await provider.client.get(volumeClaims, record));
  if (!twin && !record.made) {
    const fresh = stamped(twinClaim(claim, name, record, peering.value), claim, name, record, stores);
    twin = stores.twins.offer(await provider.client.apply(volumeClaims, fresh, fieldManager));
  }
  if (!twin || !holdsVolume(twin, name, homeId)) {
    const what = `the provider's claim ${keyOf(record)}`;
    if (!record.made) throw new Refused(`${what} is not ours, and it is left alone; make this claim again`);
    throw new Refused(`${what}, which held its data, is gone; restore that, or make this claim again to start empty`);
  }
  return { claim, twin, volume: await recorded(stores, present, { ...record, made: true }) };
}

/** Passes on labels, annotations and a larger size. */
export async function passEdits(stores: Stores, { claim, volume, twin }: Binding): Promise<void> {
  const { provider, peering } = stores.options;
  const record = { namespace: twin.metadata.namespace ?? "", name: twin.metadata.name, made: true };
  const { name } = volume.metadata;
  const edits = stamped(twinClaimEdits(claim, name, record, peering.value), claim, name, record, stores);
  const grows = sizeOf(claim.spec.resources?.requests) > sizeOf(twin.spec.resources?.requests);
  const { annotations, labels = {} } = edits.metadata;
  const apply = async (current: VolumeClaim, resources: VolumeClaim["spec"]["resources"]): Promise<VolumeClaim> => {
    // An apply that left out a field that it once set would try to remove it.
    const { accessModes, volumeMode, storageClassName } = current.spec;
    const whole = { ...edits, spec: { accessModes, volumeMode, storageClassName, resources } };
    return stores.twins.offer(
      await provider.client.apply(volumeClaims, whole, fieldManager, current.metadata.resourceVersion),
    );
  };
  // Apart, so that a size which the provider refuses does not hold back a label.
  const isCurrent = isContained(annotations, twin.metadata.annotations) && hasLabels(twin, labels);
  const labelled = isCurrent ? twin : await apply(twin, twin.spec.resources);
  if (grows) await apply(labelled, claim.spec.resources);
}

/** Shows at home how far an expansion has come. */
export async function reportSize(
  { options, claims, volumes }: Stores,
  { claim, volume, twin }: Binding,
): Promise<void> {
  const { client } = options.home;
  if (claim.status?.phase !== "Bound" || twin.status?.phase !== "Bound") return;
  const grown = sizeOf(twin.status.capacity) >= sizeOf(claim.spec.resources?.requests);
  const capacity =
    grown && sizeOf(claim.status.capacity) < sizeOf(claim.spec.resources?.requests) && twin.status.capacity;
  if (capacity && sizeOf(volume.spec.capacity) < sizeOf(capacity)) {
    volumes.offer(await client.patch(persistentVolumes, volume.metadata, "merge", { spec: { capacity } }));
  }
  const isResize = ({ type }: { type: string }): boolean => type.includes("Resiz");
  const [own = [], theirs = []] = [claim.status.conditions, twin.status.conditions];
  if (!capacity && isDeepStrictEqual(own.filter(isResize), theirs.filter(isResize))) return;
  const conditions = [...own.filter((condition) => !isResize(condition)), ...theirs.filter(isResize)];
  const patch = {
    metadata: { resourceVersion: claim.metadata.resourceVersion },
    status: { ...(capacity && { capacity }), conditions },
  };
  try {
    claims.offer(await client.patch(volumeClaims, { ...claim.metadata, subresource: "status" }, "merge", patch));
  } catch (error) {
    if (!hasCode(error, 403)) throw error;
    throw new Refused(
      `the provider's claim has ${twin.status.capacity?.storage}, which cannot be shown here: ${error.message}`,
    );
  }
}

/** The hash changes when a label or an annotation is taken off at home, which comparing values would not show. */
function stamped(
  twin: VolumeClaim,
  claim: VolumeClaim,
  volume: string,
  record: ClaimRecord,
  { options }: Stores,
): VolumeClaim {
  const hash = digest(twinClaimEdits(claim, volume, record, options.peering.value).metadata);
  return {
    ...twin,
    metadata: { ...twin.metadata, annotations: { ...twin.metadata.annotations, [records.hash]: hash } },
  };
}

async function recorded(
  { options, volumes }: Stores,
  volume: PersistentVolume,
  record: ClaimRecord,
): Promise<PersistentVolume> {
  const { finalizers = [], deletionTimestamp, resourceVersion } = volume.metadata;
  const guarded = finalizers.includes(volumeFinalizer) || !!deletionTimestamp;
  if (guarded && isDeepStrictEqual(claimRecordOf(volume), record)) return volume;
  const metadata = {
    resourceVersion,
    annotations: { [records.claim]: JSON.stringify(record) },
    finalizers: guarded ? finalizers : [...finalizers, volumeFinalizer],
  };
  return volumes.offer(await options.home.client.patch(persistentVolumes, volume.metadata, "merge", { metadata }));
}

function sizeOf(amounts: Record<string, string> | undefined): bigint {
  return parseQuantity(amounts?.storage ?? 0);
}
