import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import {
  claimRecordOf,
  claimRefusal,
  classNameOf,
  holdsVolume,
  homeVolume,
  isFromLaterVersion,
  isMarkedFor,
  needsMetadata,
  providerOfVolume,
  twinClaim,
} from "./volume.ts";

const aClaim = (metadata = {}, spec = {}) => ({
  metadata: { namespace: "home", name: "data", uid: "u1", resourceVersion: "10", ...metadata },
  spec: { accessModes: ["ReadWriteOnce"], storageClassName: "liqo", volumeName: "pvc-u1", ...spec },
});
const record = { namespace: "twin", name: "data", made: false };
const context = aContext({ classes: { storage: { name: "real" } } });
const twinOf = (claim, settings = context) => twinClaim(claim, "pvc-u1", record, settings);
const annotated = (key: string, value: string) => ({ annotations: { [key]: value } });
const modes = (value: string) => annotated("liqo.io/remote-access-modes", value);

test.for([
  { name: "takes the provider's class", want: { storageClassName: "real", volumeName: undefined } },
  { name: "keeps an unknown field", spec: { future: 1 }, want: { future: 1 } },
  {
    name: "may name a class",
    metadata: annotated("liqo.io/remote-storage-class", "x"),
    want: { storageClassName: "x" },
  },
  { name: "may name modes", metadata: modes("A, B,"), want: { accessModes: ["A", "B"] } },
  { name: "ignores an empty list of modes", metadata: modes(""), want: { accessModes: ["ReadWriteOnce"] } },
])("the provider's claim $name", ({ metadata, spec, want }) => {
  expect(twinOf(aClaim(metadata, spec)).spec).toMatchObject(want);
});

test.for([
  ["nfs.io/storage-path", true],
  ["pv.kubernetes.io/bind-completed", false],
  ["volume.kubernetes.io/selected-node", false],
  ["volume.beta.kubernetes.io/storage-class", false],
  ["twinlet.dev/volume", false],
] as const)("the annotation %s is copied: %s", ([key, copied]) => {
  expect(twinOf(aClaim(annotated(key, "x"))).metadata.annotations?.[key] === "x").toBe(copied);
});

const labelled = { labels: { tier: "gold" } };
test.for([
  { name: "a new version with the same labels", claim: { ...labelled, resourceVersion: "11" }, want: false },
  { name: "a label taken off", claim: { resourceVersion: "11" }, want: true },
  { name: "a cache that is behind", claim: { resourceVersion: "9" }, want: false },
  { name: "a sibling's other settings", claim: labelled, patch: { labelsNotReflected: ["tier"] }, want: false },
  { name: "another claim on the same volume", claim: { ...labelled, uid: "u2", resourceVersion: "1" }, want: true },
])("metadata is written again for $name: $want", ({ claim, patch = {}, want }) => {
  expect(needsMetadata(twinOf(aClaim(labelled)), twinOf(aClaim(claim), { ...context, patch }))).toBe(want);
});

test.for([
  { name: "an earlier version with other labels", claim: { resourceVersion: "9" }, want: true },
  { name: "an earlier version with the same labels", claim: { ...labelled, resourceVersion: "9" }, want: false },
  { name: "the same version with other labels", claim: {}, want: false },
])("the provider's claim is ahead of $name: $want", ({ claim, want }) => {
  expect(isFromLaterVersion(twinOf(aClaim(labelled)), twinOf(aClaim(claim)))).toBe(want);
});

const ours = { labels: { "offloading.liqo.io/origin": context.homeId } };
test.for([
  { name: "ours", metadata: annotated("twinlet.dev/volume", "pvc-u1"), holds: true, deletable: true },
  { name: "another volume's", metadata: { ...ours, ...annotated("twinlet.dev/volume", "x") }, holds: false },
  { name: "Liqo's", metadata: ours, holds: true },
  { name: "a stranger's", metadata: {}, holds: false },
])("a provider's claim that is $name", ({ metadata, holds, deletable = false }) => {
  expect(holdsVolume(aClaim(metadata), "pvc-u1", context.homeId)).toBe(holds);
  expect(isMarkedFor(aClaim(metadata), "pvc-u1")).toBe(deletable);
});

test.for(["dataSource", "dataSourceRef", "selector", "volumeAttributesClassName"])("spec.%s is refused", (field) => {
  expect(claimRefusal(aClaim({}, { [field]: "x" }))).toContain(`spec.${field} `);
});

test("with no class named, the provider's default applies", () => {
  const unnamed = aContext({ classes: { storage: { name: undefined } } });
  expect(twinOf(aClaim(), unnamed).spec.storageClassName).toBeUndefined();
});

test("the old class annotation wins over the field", () => {
  expect(classNameOf(aClaim(annotated("volume.beta.kubernetes.io/storage-class", "old")))).toBe("old");
});

test("a volume says where its data is", () => {
  const volume = homeVolume(aClaim(), { metadata: { name: "liqo" }, provisioner: "liqo.io/storage" }, record, "gpu");
  expect([providerOfVolume(volume), claimRecordOf(volume)]).toEqual(["gpu", record]);
  expect(providerOfVolume({ ...volume, metadata: { name: "other" } })).toBeUndefined();
});
