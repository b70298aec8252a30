import { isDeepStrictEqual } from "node:util";
import type { Client, Scope } from "../kube/client.ts";
import { ApiError, hasCode } from "../kube/errors.ts";
import { credentialError } from "../kube/reach.ts";
import { configMaps } from "../kube/resources.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { Pending, type Session } from "./session.ts";

/** One cluster, as a command reads and changes it. Every change can be repeated. */
export class Side {
  readonly session: Session;
  readonly client: Client;
  readonly name: string;
  readonly server: string;
  /** Its controller's. */
  readonly namespace: string;

  constructor(session: Session, client: Client, server: string, namespace: string) {
    this.session = session;
    this.client = client;
    this.name = client.name;
    this.server = server;
    this.namespace = namespace;
  }

  /** Tries once, so that a wrong address or a missing installation is reported without a wait. */
  async list<T extends KubeObject>(kind: Resource<T>, scope: Scope = {}): Promise<T[]> {
    const found = await this.listIfServed(kind, scope);
    if (!found)
      throw new InputError(`${this.name} has no ${kind.plural}; run "twinlet install" there, or apply manifests/crds`);
    return found;
  }

  async listIfServed<T extends KubeObject>(kind: Resource<T>, scope: Scope): Promise<T[] | undefined> {
    try {
      return await this.client.list(kind, scope);
    } catch (error) {
      this.session.signal.throwIfAborted();
      if (hasCode(error, 404)) return undefined;
      const failure =
        error instanceof ApiError ? `${this.name} refuses` : `cannot reach ${this.name} at ${this.server}`;
      throw credentialError(error, this.name) ?? new Error(`${failure}: ${messageOf(error)}`);
    }
  }

  async find<T extends KubeObject>(kind: Resource<T>, name: string, namespace?: string): Promise<T | undefined> {
    return (await this.list(kind, { namespace, fieldSelector: `metadata.name=${name}` }))[0];
  }

  async clusterId(): Promise<string> {
    const { name, namespace } = this;
    const found = await this.list(configMaps, {
      namespace,
      labelSelector: "app.kubernetes.io/name=clusterid-configmap",
    });
    const id = found[0]?.data?.CLUSTER_ID;
    if (found.length > 1) throw new InputError(`${name} has ${found.length} cluster IDs in namespace ${namespace}`);
    if (id) return id;
    throw new InputError(
      `${name} has no cluster ID in namespace ${namespace}; start "twinlet controller" there, or name its namespace`,
    );
  }

  /** The object as it is sent or printed. */
  complete<T extends KubeObject>({ apiVersion, kind }: Resource<T>, object: T): T {
    const metadata = { ...object.metadata };
    for (const field of ["labels", "annotations"] as const) {
      const merged = { ...this.session.options[field], ...metadata[field] };
      if (Object.keys(merged).length > 0) metadata[field] = merged;
    }
    return { apiVersion, kind, ...object, metadata };
  }

  /** Makes the object, or adds its labels and annotations to the one that exists and takes the rest from `change`. */
  put<T extends KubeObject>(kind: Resource<T>, object: T, change?: (existing: T) => Partial<T>): Promise<T> {
    const wanted = this.complete(kind, object);
    return this.session.until(`${this.name} to accept ${kind.kind} ${object.metadata.name}`, async () => {
      const existing = await this.client.get(kind, object.metadata);
      if (!existing) return this.client.create(kind, wanted);
      if (existing.metadata.deletionTimestamp) return new Pending("an earlier one is still being deleted");
      const next = { ...existing, metadata: { ...existing.metadata }, ...change?.(existing) };
      for (const field of ["labels", "annotations"] as const)
        if (wanted.metadata[field]) next.metadata[field] = { ...next.metadata[field], ...wanted.metadata[field] };
      return isDeepStrictEqual(JSON.parse(JSON.stringify(next)), existing) ? existing : this.client.update(kind, next);
    });
  }

  async patch(kind: Resource, { metadata }: KubeObject, patch: object): Promise<void> {
    await this.session.until(`${this.name} to change ${kind.kind} ${metadata.name}`, () =>
      this.client.patch(kind, metadata, "merge", patch),
    );
  }

  /** Waits until `check` is no longer pending. */
  watch<T extends KubeObject, R>(
    what: string,
    kind: Resource<T>,
    { metadata }: KubeObject,
    check: (object: T) => R | Pending,
  ): Promise<R> {
    return this.session.until(what, async () => {
      const object = await this.client.get(kind, metadata);
      if (!object) throw new Error(`${kind.kind} ${metadata.name} was deleted while waiting for ${what}`);
      return check(object);
    });
  }

  /** Deletes what matches, and waits until it is gone. */
  async remove<T extends KubeObject>(kind: Resource<T>, scope: Scope, options: Removal<T> = {}): Promise<void> {
    const { only = () => true, cause, wait = true } = options;
    const seen = new Set<string>();
    await this.session.until(`${this.name} to delete its ${kind.plural}`, async () => {
      const left = (await this.client.list(kind, scope)).filter(only);
      for (const object of left) {
        seen.add(object.metadata.name);
        if (!object.metadata.deletionTimestamp) await this.client.delete(kind, object);
      }
      const [first] = left;
      if (!first || !wait) return;
      const { name, finalizers } = first.metadata;
      const reason = (await cause?.(first)) || (finalizers && `held by ${finalizers.join(", ")}`);
      return new Pending(`${name}: ${reason ?? "still there"}`);
    });
    for (const name of seen) this.session.say(`${wait ? "Deleted" : "Deleting"} ${kind.kind} ${name} on ${this.name}`);
  }
}

interface Removal<T> {
  readonly only?: (object: T) => boolean;
  /** Why it is still there, if its status tells. */
  readonly cause?: (object: T) => string | undefined | Promise<string | undefined>;
  readonly wait?: boolean;
}
