import { requests } from "../util/instruments.ts";
import { emptyingPatch } from "./emptied-maps.ts";
import { ApiError, isOwnedAtRemovedVersion, ignoreStatus, type Status } from "./errors.ts";
import type { Ref } from "./objects.ts";
import { pathOf, selfAccessReviews, type Address, type Query } from "./resources.ts";
import { Transport, type Request, type TransportOptions } from "./transport.ts";
import type { KubeObject, Resource } from "./types.ts";

export interface Scope {
  readonly namespace?: string | undefined;
  readonly labelSelector?: string | undefined;
  readonly fieldSelector?: string | undefined;
  /** Asks the server to leave out all but the metadata. */
  readonly metadataOnly?: boolean | undefined;
}

export interface WatchEvent<T> {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK";
  readonly object: T;
}

export interface Access {
  readonly verb: string;
  readonly group?: string;
  readonly resource: string;
  readonly subresource?: string;
  readonly namespace?: string;
  readonly name?: string;
}

interface DeleteOptions {
  readonly gracePeriodSeconds?: number | undefined;
  readonly unchanged?: boolean;
}

type Urgency = Pick<Request, "urgentWithinMs">;

interface Page<T> {
  metadata: { resourceVersion: string; continue?: string };
  items: T[] | null;
}

const patchTypes = {
  merge: "application/merge-patch+json",
  strategic: "application/strategic-merge-patch+json",
  json: "application/json-patch+json",
};

/** The REST verbs of one cluster, on plain JSON so that fields we do not know survive. */
export class Client {
  /** What messages call this cluster. */
  readonly name: string;
  readonly transport: Transport;

  constructor(name: string, options: TransportOptions) {
    this.name = name;
    this.transport = new Transport({
      ...options,
      onAnswer: (method, code) => requests.report({ cluster: name, method, code }),
    });
  }

  async request<T>(request: Request): Promise<T> {
    const reply = parseJson(await this.transport.send(request), `${this.name} sent a reply`) as T & Partial<KubeObject>;
    if (reply.metadata) dropManagedFields(reply as KubeObject);
    return reply;
  }

  async get<T>(kind: Resource<T>, ref: Ref, urgency?: Urgency): Promise<T | undefined> {
    return ignoreStatus(this.request<T>({ method: "GET", path: pathOf(kind, ref), ...urgency }), 404);
  }

  async create<T extends KubeObject>(kind: Resource<T>, object: T, urgency?: Urgency): Promise<T> {
    const path = pathOf(kind, { namespace: object.metadata.namespace });
    return this.request({ method: "POST", path, body: withTypeMeta(kind, object), ...urgency });
  }

  /** A dry run of `create`: it fails as that would, and stores nothing. */
  async dryRun<T extends KubeObject>(kind: Resource<T>, object: T, query?: Query): Promise<void> {
    const path = pathOf(kind, { namespace: object.metadata.namespace }, { ...query, dryRun: "All" });
    await this.transport.send({ method: "POST", path, body: withTypeMeta(kind, object) });
  }

  /** Fails with 409 if the object has changed since the version in its metadata. */
  async update<T extends KubeObject>(
    kind: Resource<T>,
    object: T,
    options?: Urgency & { subresource?: string },
  ): Promise<T> {
    const { namespace, name } = object.metadata;
    const path = pathOf(kind, { namespace, name, subresource: options?.subresource });
    return this.request({
      method: "PUT",
      path,
      body: withTypeMeta(kind, object),
      urgentWithinMs: options?.urgentWithinMs,
    });
  }

  async patch<T>(kind: Resource<T>, address: Address, type: keyof typeof patchTypes, body: unknown): Promise<T> {
    const headers = { "content-type": patchTypes[type] };
    return this.request({ method: "PATCH", path: pathOf(kind, address), body, headers });
  }

  /** Forced server-side apply. Fails with 409 unless the object is at `version`; with none, unless it is absent. */
  async apply<T extends KubeObject>(kind: Resource<T>, object: T, fieldManager: string, version?: string): Promise<T> {
    // The server ignores resourceVersion on a create, and no object has version 1. So "1" means "only if absent".
    const metadata = { ...object.metadata, resourceVersion: version ?? "1" };
    const send = (resourceVersion: string | undefined): Promise<T> =>
      this.request({
        method: "PATCH",
        // Validation here only parses the body a second time, to look for repeated keys.
        path: pathOf(kind, metadata, { fieldManager, force: true, fieldValidation: "Ignore" }),
        body: withTypeMeta(kind, { ...object, metadata: { ...metadata, resourceVersion } }),
        headers: { "content-type": "application/apply-patch+yaml" },
      });
    return send(metadata.resourceVersion).catch(async (error: unknown) => {
      const repair = isOwnedAtRemovedVersion(error)
        ? await this.#ownershipPatch(kind, metadata)
        : emptyingPatch(error, object);
      if (!version || repair.length === 0) throw error;
      const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: version };
      return send((await this.patch(kind, metadata, "json", [unchanged, ...repair])).metadata.resourceVersion);
    });
  }

  /** A JSON patch that moves every `managedFields` entry to the API version in use. */
  async #ownershipPatch(kind: Resource, ref: Ref): Promise<object[]> {
    const text = await this.transport.send({ method: "GET", path: pathOf(kind, ref) });
    const { metadata } = parseJson(text, `${this.name} sent a reply`) as { metadata: { managedFields?: object[] } };
    const value = (metadata.managedFields ?? []).map((entry) => ({ ...entry, apiVersion: kind.apiVersion }));
    return [{ op: "add", path: "/metadata/managedFields", value }];
  }

  /**
   * Deletes by UID, so never another object that has taken the name. One that is already gone is no error.
   * With `unchanged`, fails with 409 if the object has a later version.
   */
  async delete(kind: Resource, { metadata }: KubeObject, options: DeleteOptions = {}): Promise<void> {
    const { gracePeriodSeconds, unchanged } = options;
    const preconditions = { uid: metadata.uid, resourceVersion: unchanged ? metadata.resourceVersion : undefined };
    const body = { preconditions, propagationPolicy: "Background", gracePeriodSeconds };
    const request = this.transport.send({ method: "DELETE", path: pathOf(kind, metadata), body });
    await (unchanged ? ignoreStatus(request, 404) : ignoreStatus(request, 404, 409));
  }

  /** Lists page by page, calls `onObject` for each object, and returns the list's resourceVersion. */
  async each<T extends KubeObject>(kind: Resource<T>, scope: Scope, onObject: (object: T) => void): Promise<string> {
    // Even metadata can be large: kubectl keeps a copy of the whole object in an annotation.
    const limit = scope.metadataOnly ? 50 : 250;
    let next: string | undefined;
    for (;;) {
      const page = await this.request<Page<T>>(collectionRequest(kind, scope, { limit, continue: next }, "List"));
      for (const object of page.items ?? []) onObject(dropManagedFields(object));
      next = page.metadata.continue;
      if (!next) return page.metadata.resourceVersion;
    }
  }

  async list<T extends KubeObject>(kind: Resource<T>, scope: Scope): Promise<T[]> {
    const objects: T[] = [];
    await this.each(kind, scope, (object) => objects.push(object));
    return objects;
  }

  /** One watch request. Returns "expired" if it ran to its timeout of five to ten minutes, and "closed" if it ended earlier. */
  async watch<T extends KubeObject>(
    kind: Resource<T>,
    scope: Scope & { resourceVersion: string },
    onEvent: (event: WatchEvent<T>) => void,
    signal: AbortSignal,
    onOpen?: () => void,
  ): Promise<"expired" | "closed"> {
    const { resourceVersion } = scope;
    const timeoutSeconds = 300 + Math.floor(Math.random() * 300);
    const request = collectionRequest(kind, scope, {
      watch: true,
      allowWatchBookmarks: true,
      resourceVersion,
      timeoutSeconds,
    });
    const expiresAt = performance.now() + (timeoutSeconds - 1) * 1000;
    const onLine = (line: string): void => onEvent(parseWatchLine(line));
    await this.transport.watch(request, onLine, signal, onOpen);
    return performance.now() >= expiresAt ? "expired" : "closed";
  }

  /** Whether our credential has this permission. */
  async may(access: Access): Promise<boolean> {
    const review = await this.request<{ status?: { allowed?: boolean } }>({
      method: "POST",
      path: pathOf(selfAccessReviews, {}),
      body: { spec: { resourceAttributes: access } },
    });
    return review.status?.allowed === true;
  }
}

const eventTypes = new Set<unknown>(["ADDED", "MODIFIED", "DELETED", "BOOKMARK"]);

export function parseWatchLine<T extends KubeObject>(line: string): WatchEvent<T> {
  const event = parseJson(line, "a watch sent a line") as { type?: string; object?: T & Status } | null;
  if (event?.type === "ERROR") throw new ApiError(event.object?.code ?? 500, event.object ?? {});
  if (typeof event?.object?.metadata?.resourceVersion !== "string") throw new Error("a watch sent no object");
  if (!eventTypes.has(event.type)) throw new Error("a watch sent an event of no known type");
  if (event.type !== "BOOKMARK" && typeof event.object.metadata.name !== "string")
    throw new Error("a watch sent an object with no name");
  dropManagedFields(event.object);
  return event as WatchEvent<T>;
}

/** They are over half of an object's memory, and the server keeps them when a write leaves them out. */
function dropManagedFields<T extends KubeObject>(object: T): T {
  // `delete` would turn the object into a slower and larger dictionary.
  if (object.metadata.managedFields) object.metadata.managedFields = undefined;
  return object;
}

function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message would quote the text, which may hold a Secret.
    throw new Error(`${what} that is not JSON`);
  }
}

function collectionRequest(kind: Resource, scope: Scope, query: Query, suffix = ""): Request {
  const { namespace, labelSelector, fieldSelector, metadataOnly } = scope;
  const accept = `application/json;as=PartialObjectMetadata${suffix};g=meta.k8s.io;v=v1,application/json`;
  return {
    method: "GET",
    path: pathOf(kind, { namespace }, { labelSelector, fieldSelector, ...query }),
    headers: metadataOnly ? { accept } : undefined,
  };
}

function withTypeMeta({ apiVersion, kind }: Resource<unknown>, object: KubeObject): KubeObject {
  return { ...object, apiVersion, kind };
}
