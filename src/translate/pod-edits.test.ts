import { expect, test } from "vitest";
import { aMapping } from "../../test/support/context.ts";
import { holdGate } from "../api/names.ts";
import type { Pod } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { appliedRecord, readinessEdit, twinEdits } from "./pod-edits.ts";

const context = {
  homeId: "home",
  providerId: "there",
  nodeName: "node",
  mapping: aMapping({}),
  patch: {},
} as Partial<TranslationContext> as TranslationContext;

const aPod = ({ metadata = {}, spec = {}, status = {} } = {}): Pod => ({
  metadata: { name: "web", labels: { app: "web" }, ...metadata },
  spec: { containers: [{ name: "main", image: "app:1" }], ...spec },
  status: { startTime: "2026-01-01T00:00:00Z", ...status },
});
const aTwin = ({ metadata = {}, ...rest }) =>
  aPod({ metadata: { annotations: appliedRecord(aPod(), context), ...metadata }, ...rest });
const image = (image: string) => ({ spec: { containers: [{ name: "main", image }] } });
const deadline = (activeDeadlineSeconds: number) => ({ spec: { activeDeadlineSeconds } });
const tolerating = (...keys: string[]) => ({ spec: { tolerations: keys.map((key) => ({ key })) } });
const relabelled = { metadata: { labels: { tier: "db" } } };

test.for<[string, object, object, object[]]>([
  ["nothing for an unchanged pod", {}, {}, []],
  ["nothing against the provider's changes", {}, { ...image("mirror/app:1"), ...relabelled }, []],
  ["added and removed labels", relabelled, {}, [{ metadata: { labels: { app: null, tier: "db" } } }]],
  ["labels apart from an image", { ...relabelled, ...image("app:2") }, {}, [relabelled, image("app:2")]],
  ["a toleration beside the provider's", tolerating("ours"), tolerating("theirs"), [tolerating("theirs", "ours")]],
  ["a new deadline", deadline(100), {}, [deadline(100)]],
  ["no deadline later than the provider's", deadline(100), deadline(50), []],
  [
    "what is left of a deadline to a late twin",
    deadline(100),
    { ...deadline(100), status: { startTime: "2026-01-01T00:01:00Z" } },
    [deadline(40)],
  ],
  [
    "one second if nothing is left",
    deadline(100),
    { ...deadline(100), status: { startTime: "2026-01-01T01:00:00Z" } },
    [deadline(1)],
  ],
  [
    "nothing for a moment's delay",
    deadline(100),
    { ...deadline(100), status: { startTime: "2026-01-01T00:00:01Z" } },
    [],
  ],
  [
    "the release of a held twin",
    {},
    { spec: { schedulingGates: [{ name: "theirs" }, { name: holdGate }] } },
    [{ spec: { schedulingGates: [{ name: holdGate, $patch: "delete" }] } }],
  ],
])("edits send %s", ([, pod, twin, want]) => {
  expect(twinEdits(aPod(pod), aTwin(twin), context).map(({ patch }) => patch)).toMatchObject(want);
});

const gate = (status?: string) => ({
  spec: { readinessGates: [{ conditionType: "gate" }] },
  status: { conditions: status ? [{ type: "gate", status }] : [] },
});

test.for<[string, object, object, object | undefined]>([
  ["is passed on when set", gate("True"), gate(), { patch: { status: gate("True").status } }],
  ["is not sent twice", gate("True"), gate("True"), undefined],
  ["is not sent before it is set", gate(), gate(), undefined],
  ["is left alone if the provider added it", { status: gate("True").status }, gate("False"), undefined],
])("a readiness gate's condition %s", ([, pod, twin, want]) => {
  expect({ edit: readinessEdit(aPod(pod), aTwin(twin)) }).toMatchObject({ edit: want });
});
