import { isLater, type Ref } from "./objects.ts";
import type { KubeObject } from "./types.ts";

export interface Change<T> {
  /** For a removed object, its last state. */
  readonly object: T;
  readonly previous: T | undefined;
  readonly removed: boolean;
}

/** Whether the object changed without getting a later resourceVersion, which only a restore from a backup causes. */
export function isRewind({ object, previous, removed }: Change<KubeObject>): boolean {
  if (!previous || removed || object === previous) return false;
  return !isLater(object.metadata.resourceVersion, previous.metadata.resourceVersion);
}

/** Objects by namespace and name. Only `replace` goes back to an earlier version of an object. */
export class Store<T extends KubeObject> {
  readonly #byNamespace = new Map<string, Map<string, T>>();
  readonly #onChange: (change: Change<T>) => void;

  constructor(onChange: (change: Change<T>) => void) {
    this.#onChange = onChange;
  }

  get({ namespace = "", name }: Ref): T | undefined {
    return this.#byNamespace.get(namespace)?.get(name);
  }

  list(namespace?: string): T[] {
    if (namespace !== undefined) return [...(this.#byNamespace.get(namespace)?.values() ?? [])];
    return [...this.#byNamespace.values()].flatMap((objects) => [...objects.values()]);
  }

  isNewer({ metadata }: T): boolean {
    const previous = this.get(metadata);
    return !previous || isLater(metadata.resourceVersion, previous.metadata.resourceVersion);
  }

  put(object: T): void {
    if (this.isNewer(object)) this.replace(object);
  }

  replace(object: T): void {
    const { namespace = "", name } = object.metadata;
    const objects = this.#byNamespace.get(namespace) ?? new Map<string, T>();
    const previous = objects.get(name);
    this.#byNamespace.set(namespace, objects.set(name, object));
    this.#onChange({ object, previous, removed: false });
  }

  remove(object: T): void {
    const { namespace = "", name, resourceVersion } = object.metadata;
    const objects = this.#byNamespace.get(namespace);
    const previous = objects?.get(name);
    if (!objects || !previous || isLater(previous.metadata.resourceVersion, resourceVersion)) return;
    objects.delete(name);
    if (objects.size === 0) this.#byNamespace.delete(namespace);
    this.#onChange({ object, previous, removed: true });
  }

  /** Drops a namespace's objects, and reports no change. */
  forget(namespace: string): void {
    this.#byNamespace.delete(namespace);
  }
}
