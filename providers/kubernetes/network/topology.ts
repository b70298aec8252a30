import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { labels, virtualNodeType } from "../../../src/api/names.ts";
import { ips, type Ip } from "../../../src/api/resources.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { digest, selectorOf } from "../../../src/kube/objects.ts";
import { nodes } from "../../../src/kube/resources.ts";
import type { Node } from "../../../src/kube/types.ts";
import type { SliceTopology } from "../../../src/translate/endpoint-slice.ts";
import type { ProviderOptions } from "../options.ts";

/** Follows the other virtual nodes, and the addresses that Liqo's fabric exposes. */
export class EndpointTopology {
  readonly #options: ProviderOptions;
  readonly #nodes: Cache<Node>;
  readonly #ips: Cache<Ip> | undefined;
  readonly #twinNamespaces = new WeakMap<Node, ReadonlySet<string> | undefined>();
  readonly #listeners = new Set<(namespace: string | undefined) => void>();

  constructor(options: ProviderOptions) {
    const { home, translation, networks } = options;
    const listener = (namespace: string | undefined): void => this.#listeners.forEach((each) => each(namespace));
    networks.providerRanges.follow(() => listener(undefined), home.client.transport.signal);
    this.#options = options;
    const labelSelector = selectorOf({ [labels.nodeType]: virtualNodeType });
    this.#nodes = new Cache(home, nodes, { labelSelector, metadataOnly: true }).start();
    this.#nodes.onState(() => listener(undefined));
    this.#nodes.onChange(({ object, previous, removed }) => {
      if (removed || !previous || this.#digestOf(previous) !== this.#digestOf(object)) listener(undefined);
    });
    if (!translation.value.network.needsAliases) return;

    const cache = (this.#ips = new Cache(home, ips, { optional: true }));
    cache.onState(listener);
    cache.onChange(({ object }) => listener(object.metadata.namespace));
    translation.follow(({ mapping }) => cache.setNamespaces(mapping.sourceNamespaces));
  }

  /** The listener is given the namespace that a change concerns, or `undefined` for all. */
  onChange(listener: (namespace: string | undefined) => void): void {
    this.#listeners.add(listener);
  }

  /** The provider's ranges count too, so that no endpoint is copied before an overlap with them could be found. */
  isLoaded(namespace: string): boolean {
    const hasRanges = !!this.#options.networks.providerRanges.value;
    return hasRanges && this.#nodes.state() !== "loading" && this.#ips?.state(namespace) !== "loading";
  }

  /** Whether this node's pods run on our provider, in any namespace. */
  isOnProvider(name: string): boolean {
    const { nodeName, providerId } = this.#options.translation.value;
    return name === nodeName || this.#nodes.get({ name })?.metadata.labels?.[labels.remoteClusterId] === providerId;
  }

  of(namespace: string, direct: boolean): SliceTopology {
    const { nodeName, providerId, mapping } = this.#options.translation.value;
    const providerOf = (name: string): string | undefined =>
      this.#nodes.get({ name })?.metadata.labels?.[labels.remoteClusterId];
    return {
      sharesTwinNamespace: (name) =>
        name === nodeName ||
        (providerOf(name) === providerId && this.#uses(name, mapping.twinNamespace(namespace) ?? "")),
      aliasOf: (address) => this.#ips?.list(namespace).find(({ spec }) => spec?.ip === address)?.status?.ip,
      directTo: direct ? (name) => (providerOf(name) === providerId ? undefined : providerOf(name)) : undefined,
    };
  }

  /** A node of Liqo's agent has no record, and shares its provider's one NamespaceMap. */
  #uses(name: string, twinNamespace: string): boolean {
    const node = this.#nodes.get({ name });
    if (!node) return false;
    if (!this.#twinNamespaces.has(node)) {
      const { twinNamespaces } = agentRecordOf(node);
      this.#twinNamespaces.set(node, Array.isArray(twinNamespaces) ? new Set(twinNamespaces) : undefined);
    }
    return this.#twinNamespaces.get(node)?.has(twinNamespace) ?? true;
  }

  /** A digest of what is read of a node. Only a sibling's namespaces matter. */
  #digestOf(node: Node): string {
    const { nodeName, providerId } = this.#options.translation.value;
    const provider = node.metadata.labels?.[labels.remoteClusterId];
    const isSibling = provider === providerId && node.metadata.name !== nodeName;
    return digest([provider, isSibling && agentRecordOf(node).twinNamespaces]);
  }
}
