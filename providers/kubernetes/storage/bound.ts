import { isDeepStrictEqual } from "node:util";
import { fieldManager, records, volumeFinalizer } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { hasCode } from "../../../src/kube/errors.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { parseQuantity } from "../../../src/kube/quantity.ts";
import { persistentVolumes, volumeClaims } from "../../../src/kube/resources.ts";
import type { PersistentVolume, VolumeClaim } from "../../../src/kube/types.ts";
import { otherConsumerNote } from "../../../src/mapping/other-consumer.ts";
import {
  claimRecordOf,
  holdsVolume,
  isFromLaterVersion,
  needsMetadata,
  type ClaimRecord,
} from "../../../src/translate/volume.ts";
import { patchedClaim } from "../custom-resources/patched.ts";
import type { Stores } from "./stores.ts";

/** A claim at home, its volume, and the provider's claim that holds the data. */
export interface Binding {
  readonly claim: VolumeClaim;
  readonly volume: PersistentVolume;
  readonly twin: VolumeClaim;
}

/** Finds the provider's claim, or makes it if it has never existed. */
export async function bind(
  stores: Stores,
  claim: VolumeClaim,
  present: PersistentVolume,
  record: ClaimRecord,
): Promise<Binding> {
  const { provider, translation } = stores.options;
  const { name } = present.metadata;
  const twin =
    stores.twins.get(record) ??
    (await provider.client.get(volumeClaims, record)) ??
    (record.made ? undefined : await make(stores, claim, present, record));
  const what = `the provider's claim ${keyOf(record)}`;
  if (!twin) {
    throw new Refused(`${what}, which held its data, is gone; restore that, or make this claim again to start empty`);
  }
  if (!holdsVolume(twin, name, translation.value.homeId)) {
    // A claim that names no volume is known by its cluster ID alone.
    const note = twin.metadata.annotations?.[records.volume] ? "" : otherConsumerNote(twin, translation.value.homeId);
    throw new Refused(
      `${what} was not made for this volume, and is left alone; make this claim again to start empty${note}`,
    );
  }
  if (twin.metadata.deletionTimestamp) throw new Refused(`someone is deleting ${what}, which holds its data`);
  return { claim, twin, volume: await recorded(stores, present, { ...record, made: true }) };
}

async function make(
  { options, twins, volumes }: Stores,
  claim: VolumeClaim,
  { metadata }: PersistentVolume,
  record: ClaimRecord,
): Promise<VolumeClaim> {
  // A cache that is behind could hide that a sibling has made it before, or that the volume has been reclaimed.
  const volume = await options.home.client.get(persistentVolumes, metadata);
  if (!volume || claimRecordOf(volumes.assume(volume))?.made || volume.status?.phase === "Released") {
    throw new Error(`volume ${metadata.name} has changed`);
  }
  const twin = await patchedClaim(claim, metadata.name, record, options.syncContext.value);
  return twins.assume(await options.provider.client.apply(volumeClaims, twin, fieldManager));
}

/** Passes on labels, annotations and a larger size. */
export async function passEdits({ options, twins }: Stores, { claim, volume, twin }: Binding): Promise<void> {
  const { provider, syncContext } = options;
  const twinRef = { namespace: twin.metadata.namespace ?? "", name: twin.metadata.name };
  const wanted = await patchedClaim(claim, volume.metadata.name, twinRef, syncContext.value, twin);
  const apply = async ({ metadata, spec }: VolumeClaim, resources = spec.resources): Promise<VolumeClaim> => {
    // An apply that left out a field that it once set would try to remove it.
    const whole = { metadata: wanted.metadata, spec: { ...spec, resources } };
    return twins.assume(await provider.client.apply(volumeClaims, whole, fieldManager, metadata.resourceVersion));
  };
  // A later version is a sibling's that our watch has yet to show, or one that a restore from a backup has undone.
  const isUndone = async (): Promise<boolean> =>
    isFromLaterVersion(twin, wanted) &&
    (await options.home.client.get(volumeClaims, claim.metadata))?.metadata.resourceVersion ===
      claim.metadata.resourceVersion;
  // Apart, so that a size which the provider refuses does not hold back a label.
  const labelled = needsMetadata(twin, wanted) || (await isUndone()) ? await apply(twin) : twin;
  // Kubernetes lets only a bound claim grow.
  const grows = sizeOf(wanted.spec.resources?.requests) > sizeOf(twin.spec.resources?.requests);
  if (grows && twin.status?.phase === "Bound") await apply(labelled, wanted.spec.resources);
  if (claim.spec.volumeAttributesClassName) throw new Refused("spec.volumeAttributesClassName is not passed on");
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
    volumes.assume(await client.patch(persistentVolumes, volume.metadata, "merge", { spec: { capacity } }));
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
    claims.assume(await client.patch(volumeClaims, { ...claim.metadata, subresource: "status" }, "merge", patch));
  } catch (error) {
    if (!hasCode(error, 403)) throw error;
    throw new Refused(
      `the provider's claim has ${twin.status.capacity?.storage}, which cannot be shown here: ${error.message}`,
    );
  }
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
  return volumes.assume(await options.home.client.patch(persistentVolumes, volume.metadata, "merge", { metadata }));
}

function sizeOf(amounts: Record<string, string> | undefined): bigint {
  return parseQuantity(amounts?.storage ?? 0);
}
