import { homedir } from "node:os";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { clusterIdSelector } from "../api/peering-names.ts";
import { Client, type Scope } from "../kube/client.ts";
import { homeConfig } from "../kube/cluster-facts.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { loadKubeconfig } from "../kube/config/kubeconfig.ts";
import { ApiError, hasCode } from "../kube/errors.ts";
import { credentialError } from "../kube/reach.ts";
import { configMaps } from "../kube/resources.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { Pending, type CommandContext } from "./command-context.ts";
import { say } from "./output.ts";

export const defaultKubeconfigPath = (): string => process.env.KUBECONFIG || join(homedir(), ".kube", "config");

/** Loads the kubeconfig that the arguments choose. The pod's own ServiceAccount is used only if none is given. */
export function configOf(path?: string, context?: string, cluster?: string, user?: string): ClusterConfig {
  if (!(path ?? context ?? cluster ?? user)) return homeConfig(undefined, undefined, process.env, "--kubeconfig")();
  return loadKubeconfig(path ?? defaultKubeconfigPath(), context, { cluster, user });
}

/** A cluster that a command reads and changes. Every change is safe to repeat. */
export class AdminCluster {
  readonly command: CommandContext;
  /** What messages call it, such as "the provider". */
  readonly name: string;
  readonly config: ClusterConfig;
  readonly client: Client;
  readonly controllerNamespace: string;

  constructor(command: CommandContext, name: string, config: ClusterConfig, controllerNamespace = "liqo") {
    this.command = command;
    this.name = name;
    this.config = config;
    const credentials = new Credentials(() => config);
    this.client = new Client(name, { credentials, signal: command.signal, timeoutMs: 15_000 });
    this.controllerNamespace = controllerNamespace;
  }

  /** Its name and its address, for messages. */
  get description(): string {
    return `${this.name} at ${this.config.server}`;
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
      this.command.signal.throwIfAborted();
      if (hasCode(error, 404)) return undefined;
      const failure = error instanceof ApiError ? `${this.name} refuses` : `cannot reach ${this.description}`;
      throw credentialError(error, this.name) ?? new Error(`${failure}: ${messageOf(error)}`);
    }
  }

  async find<T extends KubeObject>(kind: Resource<T>, name: string, namespace?: string): Promise<T | undefined> {
    return (await this.list(kind, { namespace, fieldSelector: `metadata.name=${name}` }))[0];
  }

  async clusterId(): Promise<string> {
    const { name, controllerNamespace: namespace } = this;
    const found = await this.list(configMaps, { namespace, labelSelector: clusterIdSelector });
    const id = found[0]?.data?.CLUSTER_ID;
    if (found.length > 1) throw new InputError(`${name} has ${found.length} cluster IDs in namespace ${namespace}`);
    if (id) return id;
    throw new InputError(
      `${name} has no cluster ID in namespace ${namespace}; start "twinlet controller" there, or name its namespace`,
    );
  }

  /** The object as it is sent or printed: with its kind, and the command's global labels and annotations. */
  manifest<T extends KubeObject>({ apiVersion, kind }: Resource<T>, object: T): T {
    const metadata = { ...object.metadata };
    for (const field of ["labels", "annotations"] as const) {
      const merged = { ...this.command.options[field], ...metadata[field] };
      if (Object.keys(merged).length > 0) metadata[field] = merged;
    }
    return { apiVersion, kind, ...object, metadata };
  }

  /** Creates the object, or adds its labels and annotations to the one that exists and takes the rest from `change`. */
  createOrUpdate<T extends KubeObject>(kind: Resource<T>, object: T, change?: (existing: T) => Partial<T>): Promise<T> {
    const wanted = this.manifest(kind, object);
    return this.command.waitFor(`${this.name} to accept ${kind.kind} ${object.metadata.name}`, async () => {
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
    await this.command.waitFor(`${this.name} to change ${kind.kind} ${metadata.name}`, () =>
      this.client.patch(kind, metadata, "merge", patch),
    );
  }

  /** Waits until `check` is no longer pending. */
  waitForObject<T extends KubeObject, R>(
    what: string,
    kind: Resource<T>,
    { metadata }: KubeObject,
    check: (object: T) => R | Pending,
  ): Promise<R> {
    return this.command.waitFor(what, async () => {
      const object = await this.client.get(kind, metadata);
      if (!object) throw new Error(`${kind.kind} ${metadata.name} was deleted while waiting for ${what}`);
      return check(object);
    });
  }

  /** Deletes what matches, and waits until it is gone. */
  async deleteAll<T extends KubeObject>(
    kind: Resource<T>,
    scope: Scope,
    options: DeleteOptions<T> = {},
  ): Promise<void> {
    const { only = () => true, cause, wait = true } = options;
    const seen = new Set<string>();
    await this.command.waitFor(`${this.name} to delete its ${kind.plural}`, async () => {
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
    for (const name of seen) say(`${wait ? "Deleted" : "Deleting"} ${kind.kind} ${name} on ${this.name}`);
  }
}

interface DeleteOptions<T> {
  readonly only?: (object: T) => boolean;
  /** Why the object still exists, if its status says so. */
  readonly cause?: (object: T) => string | undefined | Promise<string | undefined>;
  readonly wait?: boolean;
}
