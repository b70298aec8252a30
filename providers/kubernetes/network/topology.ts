import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { labels } from "../../../src/api/names.ts";
import { ips, type Ip } from "../../../src/api/resources.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { digest } from "../../../src/kube/objects.ts";
import type { Node } from "../../../src/kube/types.ts";
import { isOwnNode } from "../../../src/translate/context.ts";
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
    const { signal } = home.client.transport;
    networks.providerRanges.follow(() => listener(undefined), signal);
    this.#options = options;
    this.#nodes = options.virtualNodes;
    this.#nodes.onState(() => listener(undefined), signal);
    this.#nodes.onChange(({ object, previous, removed }) => {
      if (removed || !previous || this.#digestOf(previous) !== this.#digestOf(object)) listener(undefined);
    }, signal);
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
    const context = this.#options.translation.value;
    return (
      isOwnNode(context, name) ||
      this.#nodes.get({ name })?.metadata.labels?.[labels.remoteClusterId] === context.providerId
    );
  }

  of(namespace: string, direct: boolean): SliceTopology {
    const context = this.#options.translation.value;
    const { providerId, mapping } = context;
    const providerOf = (name: string): string | undefined =>
      this.#nodes.get({ name })?.metadata.labels?.[labels.remoteClusterId];
    return {
      sharesTwinNamespace: (name) =>
        isOwnNode(context, name) ||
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
