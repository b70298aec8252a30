import { records, relayNamePrefix } from "../api/names.ts";
import { keyOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { Metadata } from "../kube/types.ts";
import { groupBy } from "../util/group-by.ts";
import { isQualified, parseQualified, qualifiedName } from "./qualified-names.ts";

type NamespacePair = [source: string, target: string];

/**
 * The twin namespaces that are shared. Each has the one source namespace whose copies keep plain names, because it
 * was there alone at first, or else "". The copies of all others get qualified names.
 */
export type Sharing = ReadonlyMap<string, string>;

/**
 * Maps the namespace and name of a source to those of its copy, and back. For a cluster-scoped kind, both
 * namespaces are empty. It is immutable, and equal mappings are deeply equal, so it can be kept in a `Live`.
 */
export class Mapping {
  // Not `#private`, which a deep comparison would skip.
  private readonly targets: ReadonlyMap<string, readonly string[]>;
  readonly #sources: ReadonlyMap<string, readonly string[]>;
  /** Without it no name ever changes, as for a plug-in or an import. */
  readonly sharing: Sharing | undefined;

  constructor(pairs: Iterable<Readonly<NamespacePair>> = [], sharing?: Sharing) {
    const all = [...pairs];
    this.targets = grouped(all);
    this.#sources = grouped(all.map(([source, target]) => [target, source]));
    this.sharing = sharing;
  }

  get pairs(): NamespacePair[] {
    return [...this.targets].flatMap(([source, targets]) => targets.map((target): NamespacePair => [source, target]));
  }

  get sourceNamespaces(): string[] {
    return [...this.targets.keys()];
  }

  get targetNamespaces(): string[] {
    return [...this.#sources.keys()];
  }

  has(sourceNamespace = ""): boolean {
    return this.targets.has(sourceNamespace);
  }

  /** The provider's namespace for one of the consumer's, which never has more than one. */
  twinNamespace(sourceNamespace = ""): string | undefined {
    return this.targets.get(sourceNamespace)?.[0];
  }

  targetNamespacesOf(sourceNamespace = ""): readonly string[] {
    return this.targets.get(sourceNamespace) ?? [];
  }

  sourceNamespacesOf(targetNamespace = ""): readonly string[] {
    return this.#sources.get(targetNamespace) ?? [];
  }

  isSharedTarget(targetNamespace = ""): boolean {
    return !!this.sharing?.has(targetNamespace);
  }

  /** Whether this source namespace's copies are in a shared namespace. */
  isShared(sourceNamespace = ""): boolean {
    return this.isSharedTarget(this.twinNamespace(sourceNamespace));
  }

  /** The mapped namespace whose copies have their sources' names here, if there is one. */
  plainNamespaceIn(targetNamespace = ""): string | undefined {
    const plain = this.sharing?.get(targetNamespace);
    if (plain === undefined) return this.sourceNamespacesOf(targetNamespace)[0];
    return this.twinNamespace(plain) === targetNamespace ? plain : undefined;
  }

  /** Whether all copies from this source namespace get qualified names. */
  qualifies(sourceNamespace = ""): boolean {
    return (this.sharing?.get(this.twinNamespace(sourceNamespace) ?? "") ?? sourceNamespace) !== sourceNamespace;
  }

  /** Where the source's copy belongs. Undefined if its namespace is not mapped. */
  copyOf(source: Ref): NamespacedRef | undefined {
    const namespace = this.twinNamespace(source.namespace);
    return namespace === undefined ? undefined : { namespace, name: this.copyName(source) };
  }

  /** The name of the source's copy, for a reference to it. A source that is not mapped keeps its name. */
  copyName(source: Ref): string {
    const { namespace, name } = source;
    if (!this.sharing || !this.has(namespace)) return name;
    // A plain name must not lead to another namespace's copy, even a future one, or to the relay that all depend on.
    const isReserved = isQualified(name) || (name.startsWith(relayNamePrefix) && this.isShared(namespace));
    return isReserved || this.qualifies(namespace) ? qualifiedName(source) : name;
  }

  /** The source that this object's name is reserved for. That does not make it a copy: `classify` decides that. */
  sourceOf(copy: Metadata): NamespacedRef | undefined {
    const { name, annotations: { [records.sourceNamespace]: from, [records.sourceName]: recorded } = {} } = copy;
    const leadsHere = (source: NamespacedRef | undefined): NamespacedRef | undefined => {
      const ref = source && this.copyOf(source);
      return ref && keyOf(ref) === keyOf(copy) ? source : undefined;
    };
    const plain = this.plainNamespaceIn(copy.namespace);
    if (!this.sharing) return plain === undefined ? undefined : { namespace: plain, name };
    return (
      leadsHere(from && recorded ? { namespace: from, name: recorded } : undefined) ??
      leadsHere(plain === undefined ? undefined : { namespace: plain, name }) ??
      leadsHere(parseQualified(name))
    );
  }

  /** The namespaces of objects that are copied the other way. Where those are shared, it cannot place an object. */
  inverted(): Mapping {
    return new Mapping(this.pairs.map(([source, target]): NamespacePair => [target, source]));
  }

  /** The source namespaces that have been added or removed, or whose copies go elsewhere or differ, since `before`. */
  changedSince(before: Mapping): Set<string> {
    const differs = (namespace: string): boolean =>
      this.targets.get(namespace)?.join() !== before.targets.get(namespace)?.join() ||
      this.isShared(namespace) !== before.isShared(namespace) ||
      this.qualifies(namespace) !== before.qualifies(namespace);
    return new Set([...before.sourceNamespaces, ...this.sourceNamespaces].filter(differs));
  }
}

function grouped(pairs: Readonly<NamespacePair>[]): Map<string, string[]> {
  const groups = groupBy(pairs, ([key]) => key);
  return new Map([...groups].map(([key, group]) => [key, group.map(([, value]) => value).sort()]));
}
