import { isDeepStrictEqual } from "node:util";
import type { Bed } from "../bed/bed.ts";
import { etcdUrl, replaceEtcdData } from "../bed/etcd.ts";
import { eventuallySucceeds } from "../support/eventually.ts";
import { EtcdWatch, type Stored } from "./etcd-watch.ts";
import { sides, State, type Change, type Side } from "./history.ts";

/** With these, what an API server stores can be read without it. */
export const storeAsJson = ["--storage-media-type=application/json"];

const kinds =
  /^\/(consumer|provider)\/(?:[\w.]+\.io\/)?(pods|shadowpods|configmaps|secrets|services|persistentvolumeclaims|persistentvolumes|namespaces|namespaceoffloadings)\/(?:specs\/)?(?:([^/]+)\/)?([^/]+)$/;

/**
 * Every stored change of the kinds that the checks need. It watches etcd, since a watch through an API server has a
 * gap wherever that server restarts.
 */
export class EtcdRecord {
  readonly changes: Change[] = [];
  readonly state = new State();
  #bed: Bed;
  #watches: Record<Side, EtcdWatch>;
  #onChange: (change: Change) => void;

  constructor(bed: Bed, onChange: (change: Change) => void) {
    this.#bed = bed;
    this.#onChange = onChange;
    const watch = (side: Side) => new EtcdWatch(etcdUrl(bed, side), (stored) => this.#take(side, stored));
    this.#watches = { consumer: watch("consumer"), provider: watch("provider") };
  }

  /** That of the latest change. */
  get revision() {
    return this.changes.length;
  }

  follow() {
    for (const side of sides) void this.#watches[side].follow();
  }

  async catchUp() {
    for (const side of sides) await this.#watches[side].catchUp();
  }

  async compact() {
    for (const side of sides) await this.#watches[side].compact();
  }

  /** Restarts a cluster's etcd on a copy, and records each difference. The cluster's API server must be stopped. */
  async restore(side: Side, copy: string) {
    const watch = this.#watches[side];
    await watch.stop();
    await replaceEtcdData(this.#bed, side, copy);
    const restored = new Map(recorded(await eventuallySucceeds(() => watch.readAll())));
    const uidOf = (object) => object?.metadata.uid;
    const lost = this.state.under(`${side}/`).filter(([key, object]) => uidOf(restored.get(key)) !== uidOf(object));
    const putBack = [...restored].filter(([key, object]) => !isDeepStrictEqual(object, this.state.get(key)));
    const changes = [
      ...lost.map(([key]) => this.#append(key, undefined, true)),
      ...putBack.map(([key, object]) => this.#append(key, object, true)),
    ];
    // Only now is the state one that the cluster has had.
    for (const change of changes) this.#onChange(change);
    void watch.follow();
    return changes;
  }

  async #take(side: Side, stored: Stored[]) {
    const objects = recorded(stored);
    // A change on the provider is judged by the state at home, so all that can have caused it must come before it.
    if (side === "provider" && objects.length > 0) await this.#watches.consumer.catchUp();
    for (const [key, object] of objects) this.#onChange(this.#append(key, object));
  }

  #append(key: string, object: Change["object"], isRestored?: boolean) {
    const [revision, at] = [this.revision + 1, Date.now()];
    const change = { revision, at, key, object: object ?? this.state.get(key), removed: !object, isRestored };
    this.changes.push(change);
    this.state.apply(change);
    return change;
  }
}

/** Keys and objects of the recorded kinds. A deleted key has no object. */
function recorded(stored: Stored[]): [string, Change["object"]][] {
  return stored.flatMap(({ key, value }) => {
    const [, cluster, plural, namespace = "", name] = kinds.exec(key) ?? [];
    if (!name || (plural === "services" && !key.includes("/specs/"))) return [];
    return [[[cluster, plural, namespace, name].join("/"), value && JSON.parse(value)]];
  });
}
