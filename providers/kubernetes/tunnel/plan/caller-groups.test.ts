import fc from "fast-check";
import { expect, test } from "vitest";
import { strangers } from "../../../../src/api/relay.ts";
import { isAllowed } from "../../../../src/network/policy-check.ts";
import { seeded } from "../../../../test/support/fuzz.ts";
import {
  anyPolicies,
  anyTwins,
  aPolicy,
  aTwin,
  factsOf,
  type PodFields,
} from "../../../../test/support/tunnel-facts.ts";
import { CallerGroups } from "./caller-groups.ts";

test.each<[string, PodFields, number[]]>([
  ["share a group despite a label that no policy reads", { labels: { app: "web", hash: "1" } }, [0, 0]],
  ["are told apart by a label that a policy reads", { labels: { app: "db" } }, [0, 1]],
  ["are told apart by their namespaces", { namespace: "shop" }, [0, 1]],
  ["are no callers in their node's network", { hostNetwork: true }, [0]],
])("twins %s", (_name, fields, want) => {
  const twins = [aTwin("a", "10.1.0.1"), aTwin("b", "10.1.0.2", fields)];
  const policies = [aPolicy({ podSelector: { matchLabels: { app: "web" } } })];
  expect(new CallerGroups(factsOf({ twins, policies })).callers.map(({ group }) => group)).toEqual(want);
});

test("an address is the new twin's, while a terminating one still shows it", () => {
  const twins = [aTwin("new", "10.1.0.1"), aTwin("old", "10.1.0.1", { isTerminating: true })];
  const owners = [twins, twins.toReversed()].map((each) =>
    new CallerGroups(factsOf({ twins: each })).byAddress.get("10.1.0.1"),
  );
  expect(owners).toEqual([twins[0], twins[0]]);
});

test("twins that give a port's name to different protocols get their own verdicts", () => {
  const twins = ["TCP", "UDP"].map((protocol, index) =>
    aTwin(protocol, `10.1.0.${index}`, { ports: [{ name: "http", protocol, containerPort: 80 }] }),
  );
  const groups = new CallerGroups(
    factsOf({ twins, policies: [aPolicy({ ingress: [{ ports: [{ port: "http" }] }] })] }),
  );
  const denied = twins.map(({ pod, address }) => groups.deniedAt(pod, { address, protocol: "TCP", port: 80 }));
  expect(denied).toEqual([undefined, [strangers, 0]]);
});

test("a relay's verdict is the policies' own for every caller and twin", () => {
  const ports = (["TCP", "UDP"] as const).flatMap((protocol) => [53, 8080].map((port) => ({ protocol, port })));
  const seen = new Set<boolean>();
  const agrees = fc.property(anyTwins, anyPolicies, (twins, policies) => {
    const facts = factsOf({ twins, policies });
    const groups = new CallerGroups(facts);
    for (const { pod, address } of twins)
      for (const port of ports)
        for (const caller of [...groups.callers, { address: "", group: strangers }]) {
          const from = { pod: groups.byAddress.get(caller.address)?.pod };
          const want = isAllowed({ from, to: { pod }, ...port }, facts);
          expect(!groups.deniedAt(pod, { address, ...port })?.includes(caller.group)).toBe(want);
          seen.add(want);
        }
  });
  fc.assert(agrees, seeded);
  expect(seen.size).toBe(2);
});
