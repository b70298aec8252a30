import type { NamespacedRef, Ref } from "../kube/objects.ts";
import type { Metadata } from "../kube/types.ts";

/** The name of an object's counterpart in the given namespace, or undefined if it cannot have one there. */
type Rename = (object: Metadata, namespace: string) => string | undefined;

/** How copies are named. Namespaces that share a target need names that tell their copies apart. */
export interface Naming {
  readonly copyName: Rename;
  readonly sourceName: Rename;
}

const sameName: Rename = ({ name }) => name;
export const sameNames: Naming = { copyName: sameName, sourceName: sameName };

type NamespacePair = [source: string, target: string];

/**
 * Maps the namespace and name of a source to those of its copy, and back. For a cluster-scoped kind, both
 * namespaces are empty. It is immutable, and equal mappings are deeply equal, so it can be kept in a `Live`.
 */
export class Mapping {
  // Not `#private`, which a deep comparison would skip.
  private readonly targets: ReadonlyMap<string, readonly string[]>;
  readonly #sources: ReadonlyMap<string, readonly string[]>;
  readonly naming: Naming;

  constructor(pairs: Iterable<Readonly<NamespacePair>> = [], naming = sameNames) {
    const all = [...pairs];
    this.targets = grouped(all);
    this.#sources = grouped(all.map(([source, target]) => [target, source]));
    this.naming = naming;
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

  /** Where the source's copy belongs. Undefined if its namespace is not mapped. */
  copyOf(source: Metadata): NamespacedRef | undefined {
    return counterpart(source, this.targetNamespacesOf(source.namespace), this.naming.copyName);
  }

  /** The name of the source's copy, for a reference to it. A source that is not mapped keeps its name. */
  copyName(source: Metadata): string {
    return this.copyOf(source)?.name ?? source.name;
  }

  /** Where the source's copy would be in this namespace, which need not be mapped any more. */
  copyIn(namespace: string, source: Ref): NamespacedRef {
    return { namespace, name: this.naming.copyName(source, namespace) ?? source.name };
  }

  /** The source that this object's name is reserved for. That does not make it a copy: `classify` decides that. */
  sourceOf(copy: Metadata): NamespacedRef | undefined {
    return counterpart(copy, this.sourceNamespacesOf(copy.namespace), this.naming.sourceName);
  }

  /** The mapping for objects that are copied the other way, from the provider to the consumer. */
  inverted(): Mapping {
    const pairs = this.pairs.map(([source, target]): NamespacePair => [target, source]);
    return new Mapping(pairs, { copyName: this.naming.sourceName, sourceName: this.naming.copyName });
  }

  /** The source namespaces that have been added, removed or given another target since `before`. */
  changedSince(before: Mapping): Set<string> {
    const differs = (namespace: string): boolean =>
      this.targets.get(namespace)?.join() !== before.targets.get(namespace)?.join();
    return new Set([...before.sourceNamespaces, ...this.sourceNamespaces].filter(differs));
  }
}

function grouped(pairs: Readonly<NamespacePair>[]): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  for (const [key, value] of pairs) groups.set(key, [...(groups.get(key) ?? []), value].sort());
  return groups;
}

function counterpart(object: Metadata, namespaces: readonly string[], rename: Rename): NamespacedRef | undefined {
  for (const namespace of namespaces) {
    const name = rename(object, namespace);
    if (name !== undefined) return { namespace, name };
  }
  return undefined;
}
