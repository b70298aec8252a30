import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { agentPermissions } from "./table.ts";

const spelt = (verb, group, resource, name) => [verb, group, resource, name].filter(Boolean).join(" ");

for (const side of ["consumer", "provider"]) {
  test(`the rights checked on the ${side} are those that its shipped roles grant`, () => {
    const read = (role) => readFileSync(new URL(`../../manifests/rbac/agent-${role}.yaml`, import.meta.url), "utf8");
    const granted = (side === "consumer" ? [side, "gateway"] : [side])
      .flatMap((role) => parseAllDocuments(read(role)))
      .flatMap((document) => document.toJS().rules ?? [])
      .flatMap(({ verbs, apiGroups, resources, resourceNames = [undefined] }) =>
        verbs.flatMap((verb) =>
          apiGroups.flatMap((group) =>
            resources.flatMap((resource) => resourceNames.map((name) => spelt(verb, group, resource, name))),
          ),
        ),
      );
    const checked = agentPermissions()
      .filter((feature) => feature.side === side)
      .flatMap(({ permissions }) => permissions)
      .map(({ verb, group, resource, subresource, name }) =>
        spelt(verb, group, subresource ? `${resource}/${subresource}` : resource, name),
      );
    expect(new Set(checked)).toEqual(new Set(granted));
  });
}
