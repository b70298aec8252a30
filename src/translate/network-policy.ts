import { labels } from "../api/names.ts";
import { keysOf, matchesSelector } from "../kube/selector.ts";
import type { NetworkPolicy, PolicyPeer, StringMap } from "../kube/types.ts";
import { groupBy } from "../util/group-by.ts";
import type { TranslationContext } from "./context.ts";
import { narrowedTo, scopeLabels, twinMetadata, twinSelector } from "./metadata.ts";

// A twin policy never allows what its source does not. Peers with no equivalent on the provider are left out.

const nameLabel = "kubernetes.io/metadata.name";

/** Gives the labels of one of the consumer's namespaces, or undefined if they cannot be read. */
export type NamespaceLabels = (namespace: string) => StringMap | undefined;

export function needsNamespaceLabels({ spec }: NetworkPolicy): boolean {
  const peers = [...(spec.ingress ?? []).map(({ from }) => from), ...(spec.egress ?? []).map(({ to }) => to)].flat();
  return peers.some((peer) => keysOf(peer?.namespaceSelector ?? {}).some((key) => key !== nameLabel));
}

/** The policy's copy, and the paths of the peers that it leaves out. */
export function twinPolicy(
  source: NetworkPolicy,
  labelsOf: NamespaceLabels,
  context: TranslationContext,
): { twin: NetworkPolicy; dropped: string[] } {
  const dropped: string[] = [];
  const scope = scopeLabels(source.metadata.namespace, context);
  const rules = <Key extends "from" | "to", Rule extends Partial<Record<Key, PolicyPeer[]>>>(
    path: string,
    key: Key,
    list: Rule[] | undefined,
  ): Rule[] | undefined =>
    list?.flatMap((rule, ruleIndex) => {
      const own = rule[key];
      if (!own?.length) return [rule];
      const peers = own.flatMap((peer, index) => {
        const there = twinPeers(peer, scope, labelsOf, context);
        if (there.length === 0) dropped.push(`${path}[${ruleIndex}].${key}[${index}]`);
        return there;
      });
      // A rule with no peers would allow everyone.
      return peers.length > 0 ? [{ ...rule, [key]: peers }] : [];
    });
  const spec = {
    ...source.spec,
    podSelector: twinSelector(source.spec.podSelector ?? {}, context, scope),
    ingress: rules("ingress", "from", source.spec.ingress),
    egress: rules("egress", "to", source.spec.egress),
  };
  return { twin: { metadata: twinMetadata(source.metadata, context), spec }, dropped };
}

/**
 * Lets the twins that a copy isolates talk with our relays, which apply the source policy to each call. The copy must not
 * isolate the relays themselves.
 */
export function openToRelays(
  { metadata, spec }: NetworkPolicy,
  { homeId, mapping }: TranslationContext,
): NetworkPolicy {
  const inTwinNamespaces = [{ key: nameLabel, operator: "In", values: mapping.targetNamespaces.toSorted() }];
  const relays = [
    {
      namespaceSelector: { matchExpressions: inTwinNamespaces },
      podSelector: { matchLabels: { [labels.relay]: homeId } },
    },
  ];
  const notRelays = [...(spec.podSelector?.matchExpressions ?? []), { key: labels.relay, operator: "DoesNotExist" }];
  return {
    metadata,
    spec: {
      ...spec,
      podSelector: { ...spec.podSelector, matchExpressions: notRelays },
      ...(spec.policyTypes?.includes("Ingress") && { ingress: [...(spec.ingress ?? []), { from: relays }] }),
      ...(spec.policyTypes?.includes("Egress") && { egress: [...(spec.egress ?? []), { to: relays }] }),
    },
  };
}

function twinPeers(
  peer: PolicyPeer,
  scope: StringMap,
  labelsOf: NamespaceLabels,
  context: TranslationContext,
): PolicyPeer[] {
  const { ipBlock, podSelector, namespaceSelector, ...unknown } = peer;
  if (Object.keys(unknown).length > 0) return [];
  if (ipBlock) return context.network.blocksOnProvider(ipBlock).map((block) => ({ ipBlock: block }));
  if (!namespaceSelector) return podSelector ? [{ podSelector: twinSelector(podSelector, context, scope) }] : [];

  const byNameAlone = keysOf(namespaceSelector).every((key) => key === nameLabel);
  const { mapping } = context;
  const selected = mapping.sourceNamespaces.filter((home) => {
    const known = byNameAlone ? { [nameLabel]: home } : labelsOf(home);
    return known && matchesSelector(namespaceSelector, known);
  });
  // Only twins in a shared namespace say where they come from, so those need a peer of their own, unless all are selected.
  const selectsAll = keysOf(namespaceSelector).length === 0;
  return [...groupBy(selected, (home) => !selectsAll && mapping.isShared(home))]
    .sort(([a], [b]) => Number(a) - Number(b))
    .map(([, homes]) => {
      const values = [...new Set(homes.flatMap((home) => mapping.twinNamespace(home) ?? []))].sort();
      return {
        namespaceSelector: { matchExpressions: [{ key: nameLabel, operator: "In", values }] },
        podSelector: narrowedTo(
          selectsAll ? [] : homes,
          twinSelector(podSelector ?? {}, context, scopeLabels(undefined, context)),
          context,
        ),
      };
    });
}
