import { expect, test } from "vitest";
import { InputError } from "../src/util/errors.ts";
import { create } from "./create.ts";
import { wordFirst } from "./flags/sub-verbs.ts";
import { offload, unoffload } from "./offload.ts";
import { peer } from "./peering.ts";

const verbs = { create, peer, offload, unoffload };

test.for([
  ["create", "", 'create needs another word; write "twinlet create resourceslice" or'],
  ["create", "pod a", 'create does not take "pod"'],
  ["create", "rs", "missing required argument 'name'"],
  ["create", "rs a b", 'unexpected argument "b"'],
  ["create", "rs a", "--remote-cluster-id is required"],
  ["create", `rs ${"a".repeat(51)}`, "50 characters at most"],
  ["create", "rs a --memory 512m", "--memory: memory=512m is a fraction"],
  ["create", "rs a --resource gpu", "not of the form key=value"],
  ["create", "rs a -o xml", "one of yaml, json"],
  ["create", "vn a --remote-cluster-id p", "give either --resource-slice-name or"],
  ["create", "vn a --remote-cluster-id p --resource-slice-name a --kubeconfig-secret-name a", "give either"],
  ["create", "vn a --remote-cluster-id p --resource-slice-name a --vk-options-template a/b/c", "not a valid name"],
  ["peer", "--timeout 0", "100ms or more"],
  ["peer", "--proxy-url 10.0.0.7", "not a proxy's URL"],
  ["peer", "--create-virtual-node false", "write --create-virtual-node=false"],
  ["offload", "ns a -l a=b=c", "not a selector"],
  ["offload", "ns a --namespace-mapping-strategy SelectedName", "go together"],
  ["offload", "ns a --pod-offloading-strategy remote", "one of LocalAndRemote, Local, Remote"],
  ["offload", "ns a --by webhook", "one of controller, policy"],
  ["offload", "ns a --storage-class Fast", "not a valid name"],
  ["offload", "ns a --storage-class liqo --pod-offloading-strategy Local", "sends none there"],
  ["unoffload", "ns --ns-selector a=(", "not a selector"],
] as const)("%s %s is refused before any cluster is asked", async ([verb, line, reason]) => {
  const outcome = verbs[verb].run(line.split(" ").filter(Boolean), AbortSignal.abort());
  await expect(outcome).rejects.toThrow(InputError);
  await expect(outcome).rejects.toThrow(reason);
});

test.for([
  ["peer -v", "peer -v"],
  ["--context info peer", "peer --context info"],
  ["-v --context=a -o yaml peer x", "peer -v --context=a -o yaml x"],
  ["--context a --help", "--help --context a"],
  ["--context a", "--context a"],
])("%s is read as %s", ([written = "", read]) => {
  expect(wordFirst(written.split(" ")).join(" ")).toBe(read);
});
