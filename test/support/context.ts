import type { TranslationContext } from "../../src/translate/context.ts";

/** For unit tests of translation. The namespace `home` has the twin `away`. */
export function aContext(fields: Partial<TranslationContext> = {}): TranslationContext {
  return {
    homeId: "consumer",
    providerId: "provider",
    nodeName: "virtual",
    nodeIp: "192.0.2.1",
    namespaces: new Map([["home", "away"]]),
    patch: {},
    priorityClasses: {},
    runtimeClasses: {},
    apiServerSupport: true,
    homeApi: { host: "192.0.2.9", port: 6443, aliases: ["192.0.2.9"] },
    reflectAddresses: true,
    remaps: [],
    localRemaps: [],
    networkDown: false,
    classes: {},
    ...fields,
  };
}
