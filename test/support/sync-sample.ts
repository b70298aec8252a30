/** Both spellings, both directions, and every form of mapping. */
export const sampleSync = {
  toHost: {
    ingresses: { enabled: true, patches: [{ path: 'metadata.annotations["a"]', expression: 'value && "<é>"' }] },
    customResources: { "widgets.example.test/v1": { enabled: true }, "idle.example.test": { enabled: false } },
    customResourceDefinitions: { "gadgets.example.test": { enabled: true } },
  },
  fromHost: {
    customResourceDefinitions: { "tiers.example.test": { enabled: true } },
    customResources: {
      "plans.example.test": {
        enabled: true,
        scope: "Namespaced",
        mappings: { byName: { "": "inbox", "shop/*": "ml/*", "shop/gold": "ml/best" } },
      },
    },
    secrets: { enabled: true, mappings: { byName: { "/ca": "liqo/ca", "certs/web": "inbox/web" } } },
    configMaps: { enabled: false, mappings: { byName: { "a/*": "b/*" } } },
  },
};

/** Each right as a line, so that rules compare however they are grouped. */
export function rightsIn(grants) {
  const lines = grants.flatMap(({ namespace = "*", rules }) =>
    (rules ?? []).flatMap(({ apiGroups, resources, resourceNames = [""], verbs }) =>
      resources.flatMap((resource) =>
        resourceNames.flatMap((name) =>
          verbs.map((verb) => [namespace, verb, apiGroups[0], resource, name].filter(Boolean).join(" ")),
        ),
      ),
    ),
  );
  return [...new Set<string>(lines)].sort();
}
