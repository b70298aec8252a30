import { expect, test } from "vitest";
import { isOrder } from "./records.ts";
import stored from "./state-1.fixture.json" with { type: "json" };

const order = stored["pods/5b3e06fbe6010f8aaa5d51fd/order.json"];

test.for([
  ["as format 1 has it", {}, true],
  ["with an API server", { apiServer: { host: "10.0.0.1", port: 443 } }, true],
  ["with a token", { projectedFiles: [{ volume: "v", path: "token", content: "" }] }, true],
  ["with a field of a later release", { later: true }, true],
  ["with no containers", { pod: { metadata: {}, spec: { containers: [] } } }, false],
  ["with no UID", { ref: { ...order.ref, uid: undefined } }, false],
  ["with no list of Secrets", { secrets: undefined }, false],
  ["with a ConfigMap that is no object", { configMaps: [null] }, false],
  ["that does not say whether it is held", { held: undefined }, false],
])("a stored order %s", ([, change, isValid]) => {
  expect(isOrder({ ...order, ...change })).toBe(isValid);
});
