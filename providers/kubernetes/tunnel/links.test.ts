import { expect, test, vi } from "vitest";
import type { Pod } from "../../../src/kube/types.ts";
import { Links, type LinksOptions, type WantedLink } from "./links.ts";

const hub = vi.hoisted(() => ({ setRelay: vi.fn(), setTable: vi.fn() }));
vi.mock("../../../src/tunnel/hub-thread.ts", () => ({ startHubThread: () => hub }));

function toRelay(started: boolean | undefined): WantedLink {
  const pod = { metadata: { name: "r", uid: "u" }, status: { containerStatuses: [{ name: "relay", started }] } } as Pod;
  return { cluster: "provider", pod, keys: [], table: "{}" };
}

test.each<[string, (boolean | undefined)[], string[]]>([
  ["is not called before it listens", [false], []],
  ["is called once it listens", [false, true], ["linked"]],
  ["is called if its kubelet does not say", [undefined], ["linked"]],
  ["keeps its link while a restarted kubelet probes it again", [true, false, true], ["linked"]],
])("a relay %s", (_name, reports, want) => {
  hub.setRelay.mockClear();
  const links = new Links({} as LinksOptions, new AbortController().signal);
  for (const started of reports) links.set([toRelay(started)]);
  expect(hub.setRelay.mock.calls.map(([, relay]) => (relay ? "linked" : "dropped"))).toEqual(want);
});
