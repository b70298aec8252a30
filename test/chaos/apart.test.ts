import { expect, test } from "vitest";
import { crossings, namesakes } from "./apart.ts";
import type { History } from "./history.ts";

/** The copy of a team's "item-0", which is called after the team. */
function copy(plural: string, team: string, { spec = {}, labels = {}, name = team } = {}) {
  const annotations = {
    "twinlet.dev/source-namespace": team,
    "twinlet.dev/source-name": "item-0",
    "twinlet.dev/source-uid": `${team} ${plural}`,
  };
  const metadata = { name, uid: `copy ${plural} ${name}`, labels, annotations };
  return { key: `provider/${plural}/lent/${name}`, object: { metadata, spec } };
}

const labels = { app: "item-0" };
const twin = (spec = {}) =>
  copy("pods", "red", { spec: { containers: [], ...spec }, labels: { ...labels, team: "red" } });
const pod = (spec = {}) => ({
  key: "consumer/pods/red/item-0",
  object: { metadata: { uid: "red pods", labels }, spec: { containers: [], ...spec } },
});
const service = (team: string, selector: object) => copy("services", team, { spec: { selector } });
const mounting = (source: object) => ({ volumes: [{ name: "data", ...source }] });
const mountingSecret = (secretName: string) => mounting({ secret: { secretName } });
const gone = (change) => ({ ...change, removed: true });
const restored = (change) => ({ ...change, isRestored: true });

function aHistory(changes): History {
  const numbered = changes.map((change, revision) => ({ ...change, revision, at: revision }));
  return { changes: numbered, runs: [], takenAway: new Set(), foreign: new Map(), grantedMilliCpu: 0 };
}

test.each([
  [
    "a twin with its own Secret and Service, beside another team's",
    [
      pod(mountingSecret("item-0")),
      twin(mountingSecret("red")),
      ...["red", "blue"].flatMap((team) => [copy("secrets", team), service(team, { ...labels, team })]),
    ],
    [],
  ],
  [
    "another team's Secret, which comes later and goes again",
    [twin(mountingSecret("blue")), copy("secrets", "blue"), gone(copy("secrets", "blue"))],
    ["of red refers to secrets/blue of blue"],
  ],
  [
    "another team's claim",
    [copy("persistentvolumeclaims", "blue"), twin(mounting({ persistentVolumeClaim: { claimName: "blue" } }))],
    ["of red refers to persistentvolumeclaims/blue of blue"],
  ],
  [
    "another team's token",
    [copy("secrets", "blue"), twin(mounting({ projected: { sources: [{ secret: { name: "blue" } }] } }))],
    ["of red refers to secrets/blue of blue"],
  ],
  [
    "another team's variables",
    [copy("configmaps", "blue"), twin({ containers: [{ envFrom: [{ configMapRef: { name: "blue" } }] }] })],
    ["of red refers to configmaps/blue of blue"],
  ],
  [
    "a reference that was not renamed",
    [pod(mountingSecret("item-0")), twin(mountingSecret("item-0")), copy("secrets", "red")],
    ["does not refer to its own secrets/red"],
  ],
  [
    "a selector that was not scoped",
    [twin(), service("blue", labels)],
    ["of red is selected by services/blue of blue"],
  ],
  [
    "a selector that misses its own pod",
    [pod(), twin(), service("red", { ...labels, team: "blue" })],
    ["is not selected by its own services/red"],
  ],
  [
    "a copy that changes hands",
    [copy("secrets", "red"), copy("secrets", "blue", { name: "red" })],
    ["belonged to red, and was overwritten for blue"],
  ],
  ["the middle of a restore", [twin(), restored(service("blue", labels)), restored(gone(twin()))], []],
])("namespaces apart: %s", (_name, changes, want) => {
  expect(crossings(aHistory(changes)).map(({ problem }) => problem)).toEqual(want);
});

test.each([
  ["at the same time", [copy("secrets", "red"), copy("secrets", "blue"), copy("secrets", "blue")], 1],
  ["one after the other", [copy("secrets", "red"), gone(copy("secrets", "red")), copy("secrets", "blue")], 0],
  ["for different kinds", [copy("secrets", "red"), copy("configmaps", "blue")], 0],
])("namesakes: two teams use a name %s", (_name, changes, want) => {
  expect(namesakes(aHistory(changes))).toBe(want);
});
