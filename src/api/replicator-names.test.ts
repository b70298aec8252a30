import { expect, test } from "vitest";
import { detectorName } from "./replicator-names.ts";

test.for<[string, string, RegExp]>([
  ["v1262-cluster", "kubernetes-admin2", /^v1262-cluster\.kubernetes-admin2$/],
  ["gke_shop_eu_a", "Me@example.com", /^gke-shop-eu-a-me-example-com-[0-9a-f]{6}$/],
  ["東京", "", /^[0-9a-f]{6}$/],
  ["a".repeat(300), "b", /^a{242}-[0-9a-f]{10}$/],
])("a detector's name is valid for cluster %s", ([cluster, user, name]) => {
  expect(detectorName({ cluster, user })).toMatch(name);
});

test("names that are mended alike stay apart", () => {
  expect(detectorName({ cluster: "a_b", user: "c" })).not.toBe(detectorName({ cluster: "a:b", user: "c" }));
});
