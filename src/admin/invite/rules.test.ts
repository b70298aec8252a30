import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { providerRules } from "./rules.ts";

const rightsOf = (rules) =>
  rules
    .flatMap(({ apiGroups, resources, verbs }) =>
      apiGroups.flatMap((group) => resources.flatMap((kind) => verbs.map((verb) => `${verb} ${group} ${kind}`))),
    )
    .sort();

test("a guest gets the rights of the shipped role, and no others", () => {
  const shipped = parse(readFileSync(new URL("../../../manifests/rbac/agent-provider.yaml", import.meta.url), "utf8"));
  expect(rightsOf(providerRules())).toEqual(rightsOf(shipped.rules));
});
