import { expect, test } from "vitest";
import { rightsIn } from "../../test/support/sync-sample.ts";
import { loadRules } from "../custom-resources/config.ts";
import { homeRights, providerRights } from "./sync-rights.ts";

const rulesOf = async (sync) => (await loadRules(JSON.stringify({ sync }), "test")).rules;
const listable = (grants) =>
  rightsIn(grants).flatMap((line) => (line.includes(" list ") ? line.replace(" list", "") : []));
const secrets = (byName) => ({ fromHost: { secrets: { enabled: true, mappings: { byName } } } });
const crd = "* apiextensions.k8s.io customresourcedefinitions widgets.a.test";

test.for([
  { name: "patches alone need nothing", sync: { toHost: { ingresses: { enabled: true } } }, home: [], provider: [] },
  {
    name: "a disabled kind needs nothing",
    sync: { toHost: { customResources: { "widgets.a.test": { enabled: false } } } },
    home: [],
    provider: [],
  },
  {
    name: "an export stays within the mapped namespaces",
    sync: { toHost: { customResources: { "widgets.a.test/v1": { enabled: true } } } },
    home: [crd, "ml a.test widgets", "ml configmaps", "ml secrets"],
    provider: [crd, "twin a.test widgets"],
  },
  {
    name: "a cluster-scoped import is cluster-wide",
    sync: { fromHost: { customResources: { "widgets.a.test": { enabled: true, scope: "Cluster" } } } },
    home: ["* a.test widgets", crd],
    provider: ["* a.test widgets", crd],
  },
  {
    name: "a mapping with a name shows only that name",
    sync: secrets({ "certs/web": "inbox/tls" }),
    home: ["inbox secrets"],
    provider: ["certs secrets web"],
  },
  {
    name: "an empty namespace is the kubeconfig's",
    sync: secrets({ "": "inbox" }),
    home: ["inbox secrets"],
    provider: ["own secrets"],
  },
])("$name", async ({ sync, home, provider }) => {
  const rules = await rulesOf(sync);
  expect(listable(homeRights(rules, ["ml"]))).toEqual(home);
  expect(listable(providerRights(rules, ["twin"], "own"))).toEqual(provider);
});

test("an import writes nothing on the provider", async () => {
  const rights = rightsIn(providerRights(await rulesOf(secrets({ "a/*": "b/*" })), ["twin"], "own"));
  expect(rights).toEqual(["a get secrets", "a list secrets", "a watch secrets"]);
});
