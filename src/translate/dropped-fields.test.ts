import { expect, test } from "vitest";
import { droppedFieldNotices } from "./dropped-fields.ts";

const main = { name: "main", image: "app" };

test.for([
  { name: "a field that is false", sent: { hostUsers: false }, stored: {}, want: "spec.hostUsers" },
  {
    name: "a container's field behind an injected container",
    sent: { containers: [{ ...main, restartPolicy: "Never" }] },
    stored: { containers: [{ name: "proxy" }, main] },
    want: "spec.containers[main].restartPolicy",
  },
  { name: "no empty field", sent: { tolerations: [], affinity: { nodeAffinity: undefined } }, stored: {} },
  { name: "no changed field", sent: { containers: [main] }, stored: { containers: [{ ...main, image: "mirror" }] } },
])("of what the provider stored, $name is reported as dropped", ({ sent, stored, want }) => {
  const messages = droppedFieldNotices({ spec: sent }, { spec: stored }).map(({ message }) => message);
  expect(messages).toEqual(want ? [`The provider did not keep ${want}; it may be too old for that`] : []);
});
