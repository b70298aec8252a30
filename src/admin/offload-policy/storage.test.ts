import { expect, test } from "vitest";
import { planStorage } from "./storage.ts";

const asDefault = { "storageclass.kubernetes.io/is-default-class": "true" };
const virtual = (name: string, fields = {}, annotations = {}) => ({
  metadata: { name, annotations },
  provisioner: "liqo.io/storage",
  volumeBindingMode: "WaitForFirstConsumer",
  reclaimPolicy: "Delete",
  ...fields,
});
const standard = (reclaimPolicy = "Delete") => virtual("standard", { provisioner: "disk", reclaimPolicy }, asDefault);
const aNode = (offers: boolean) => ({
  metadata: { name: "gpu", labels: { "storage.liqo.io/available": `${offers}` } },
});
const usual = {
  strategy: "Remote",
  asked: undefined,
  classes: [standard(), virtual("liqo")],
  selectedNodes: [aNode(true)],
};

test.for([
  { name: "Remote gets the virtual class", given: {}, storageClass: "liqo" },
  { name: "the only one is chosen by any name", given: { classes: [virtual("away")] }, storageClass: "away" },
  { name: "liqo is chosen among several", given: { classes: [virtual("a"), virtual("liqo")] }, storageClass: "liqo" },
  {
    name: "others are left to the user",
    given: { classes: [virtual("a"), virtual("b")] },
    note: "--storage-class a or b",
  },
  { name: "Local needs nothing", given: { strategy: "Local" } },
  { name: "a virtual default needs nothing", given: { classes: [virtual("liqo", {}, asDefault)] } },
  { name: "LocalAndRemote is not safe", given: { strategy: "LocalAndRemote" }, note: "use the strategy Remote" },
  { name: "a missing class is named", given: { classes: [standard()] }, note: "apply manifests/storage-class.yaml" },
  { name: "a node must offer storage", given: { selectedNodes: [aNode(false)] }, note: "--enable-storage" },
  {
    name: "Immediate is not safe",
    given: { classes: [virtual("liqo", { volumeBindingMode: "Immediate" })] },
    note: "first pod",
  },
  {
    name: "Retain does not become Delete",
    given: { classes: [standard("Retain"), virtual("liqo")] },
    note: "retains data",
  },
  {
    name: "Retain stays Retain",
    given: { classes: [standard("Retain"), virtual("liqo"), virtual("kept", { reclaimPolicy: "Retain" })] },
    storageClass: "kept",
  },
  { name: "an empty flag turns it off", given: { asked: "" }, note: "set storageClassName" },
  {
    name: "the flag is obeyed under LocalAndRemote",
    given: { asked: "liqo", strategy: "LocalAndRemote" },
    storageClass: "liqo",
    note: "virtual nodes only",
  },
  {
    name: "the flag is obeyed before a node offers storage",
    given: { asked: "liqo", selectedNodes: [] },
    storageClass: "liqo",
    note: "--enable-storage",
  },
])("$name", ({ given, storageClass, note }) => {
  expect(planStorage({ ...usual, ...given })).toEqual({ storageClass, note: note && expect.stringContaining(note) });
});
