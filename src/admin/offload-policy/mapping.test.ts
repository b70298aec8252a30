import { expect, test } from "vitest";
import { mappingReport } from "./mapping.ts";

const aNode = (name: string, namespaces?: object, labels = {}) => ({
  metadata: {
    name,
    labels: { "liqo.io/type": "virtual-node", ...labels },
    annotations: { "twinlet.dev/agent": JSON.stringify({ namespaces }) },
  },
});
const south = [{ matchExpressions: [{ key: "region", operator: "In", values: ["south"] }] }];
const gpu = aNode("gpu", { ml: "lent" });

test.for([
  { name: "a node that maps it is named", nodes: [gpu], twins: ["lent on gpu"] },
  {
    name: "a selected node must map it",
    nodes: [gpu, aNode("cpu", {})],
    twins: ["lent on gpu"],
    note: /on cpu.*narrow --selector/,
    isIncomplete: true,
  },
  {
    name: "with no mapping the remedy is --map",
    nodes: [aNode("cpu", {})],
    note: /--map ml=TWIN or --map '\*=TWIN'$/,
    isIncomplete: true,
  },
  {
    name: "a pool's node has its keeper's mapping",
    nodes: [gpu, aNode("gpu-south", undefined, { region: "south", "twinlet.dev/kept-by": "gpu" })],
    selector: south,
    twins: ["lent on gpu-south"],
  },
  { name: "a node with no record is not waited for", nodes: [aNode("old")], note: /cannot tell.* on old/ },
  { name: "a selector may match nothing", nodes: [gpu], selector: south, note: /no virtual node matches/ },
  { name: "there may be no virtual node", nodes: [{ metadata: { name: "local" } }], note: /start "twinlet agent"/ },
])("$name", ({ nodes, selector = [], twins = [], note, isIncomplete = false }) => {
  expect(mappingReport("ml", { strategy: "Remote", selector, runtimeClass: "liqo" }, nodes)).toEqual({
    twins,
    isIncomplete,
    notes: note ? [expect.stringMatching(note)] : [],
  });
});
