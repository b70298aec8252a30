import { Mapping, type Naming } from "../../src/mapping/mapping.ts";
import { plainContext, type TranslationContext } from "../../src/translate/context.ts";
import { IsolatedNetwork, RoutedNetwork, type Routes } from "../../src/translate/routed-network.ts";

const homeApi = { host: "192.0.2.9", port: 6443, aliases: ["192.0.2.9"] };

export const aNetwork = (routes: Routes = {}) => new RoutedNetwork({ homeApi, ...routes });
export const anIsolatedNetwork = (routes: Routes = {}) => new IsolatedNetwork({ homeApi, ...routes }, undefined);
export const aMapping = (pairs: Record<string, string>, naming?: Naming) => new Mapping(Object.entries(pairs), naming);

/** Names a copy `<source namespace>--<source name>`, so that namespaces can share a target. */
export const prefixedNames: Naming = {
  copyName: ({ namespace, name }) => `${namespace}--${name}`,
  sourceName: ({ name }, namespace) =>
    name.startsWith(`${namespace}--`) ? name.slice(namespace.length + 2) : undefined,
};

/** The namespaces `red` and `blue` share `lent`. */
export const sharedMapping = aMapping({ red: "lent", blue: "lent" }, prefixedNames);

/** For unit tests of translation. The namespace `home` has the twin `away`. */
export function aContext(fields: Partial<TranslationContext> = {}): TranslationContext {
  const identity = { homeId: "consumer", providerId: "provider", nodeName: "virtual", nodeIp: "192.0.2.1" };
  return { ...plainContext({ ...identity, mapping: aMapping({ home: "away" }) }), network: aNetwork(), ...fields };
}
