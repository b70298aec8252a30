import { refOf } from "../../src/kube/objects.ts";
import { Mapping } from "../../src/mapping/mapping.ts";
import { qualifiedName } from "../../src/mapping/qualified-names.ts";
import { plainContext, type TranslationContext } from "../../src/translate/context.ts";
import { IsolatedNetwork, RoutedNetwork, type Routes } from "../../src/translate/routed-network.ts";

const homeApi = { host: "192.0.2.9", port: 6443, aliases: ["192.0.2.9"] };

export const aNetwork = (routes: Routes = {}) => new RoutedNetwork({ homeApi, ...routes });
export const anIsolatedNetwork = (routes: Routes = {}) => new IsolatedNetwork({ homeApi, ...routes }, undefined);
/** `shared` gives each shared twin namespace the namespace that has plain names there, or "". */
export const aMapping = (pairs: Record<string, string>, shared: Record<string, string> = {}) =>
  new Mapping(Object.entries(pairs), new Map(Object.entries(shared)));

/** The namespaces `red` and `blue` share `lent`. */
export const sharedMapping = aMapping({ red: "lent", blue: "lent" }, { lent: "" });
/** The same, where `red` was there first. */
export const joinedMapping = aMapping({ red: "lent", blue: "lent" }, { lent: "red" });

/** The qualified name of `namespace/name`. */
export const qualified = (key: string) => qualifiedName(refOf(key));

/** For unit tests of translation. The namespace `home` has the twin `away`. */
export function aContext(fields: Partial<TranslationContext> = {}): TranslationContext {
  const identity = { homeId: "consumer", providerId: "provider", nodeName: "virtual", nodeIp: "192.0.2.1" };
  return { ...plainContext({ ...identity, mapping: aMapping({ home: "away" }) }), network: aNetwork(), ...fields };
}
