import * as z from "zod";
import { Rejection } from "../http/call.ts";
import { Cache } from "../kube/cache.ts";
import { isRecord, omit } from "../kube/objects.ts";
import { pathOf } from "../kube/resources.ts";
import type { KubeObject, Secret } from "../kube/types.ts";
import { lastApplied } from "../translate/metadata.ts";
import { showCache, type FeedSource } from "./feed.ts";
import type { KindInfo } from "./protocol.ts";
import { checked, fieldSelectorOf, type RequestContext, type Route } from "./request.ts";

const segment = z.string().regex(/^(?!\.\.?$)[^/%]*$/, "no object can have this name");
const address = z.object({ kind: z.string(), namespace: segment.optional(), name: segment.min(1) });
const draft = z.object({
  kind: z.string(),
  dryRun: z.boolean(),
  object: z.looseObject({
    metadata: z.looseObject({
      name: z.string().optional(),
      namespace: segment.optional(),
      resourceVersion: z.string().optional(),
    }),
  }),
});

/** Finds the kind, and checks that a namespaced one has a namespace. A cluster-scoped kind's is dropped. */
async function locate(
  { catalog }: RequestContext,
  { kind: id, namespace }: { kind: string; namespace?: string | undefined },
): Promise<{ kind: KindInfo; namespace: string | undefined }> {
  const kind = await catalog.find(id);
  if (kind.namespaced && !namespace) throw new Rejection(400, `a ${kind.kind} needs a namespace`);
  return { kind, namespace: kind.namespaced ? namespace : undefined };
}

/** The object as the page may see it: a Secret's values are emptied, and kubectl's copy of them is left out. */
export function redacted({ id, apiVersion, kind }: KindInfo, object: KubeObject): KubeObject {
  if (id !== "secrets") return { apiVersion, kind, ...object };
  const { metadata, data = {} } = object as Secret;
  const annotations = omit(metadata.annotations, (key) => key === lastApplied);
  const blanks = Object.fromEntries(Object.keys(data).map((key) => [key, ""]));
  return { apiVersion, kind, ...object, metadata: { ...metadata, annotations }, data: blanks } as Secret;
}

export const objectSource: FeedSource<"object"> = async (context, parameters, feed) => {
  const wanted = checked(address, parameters);
  const { kind, namespace } = await locate(context, wanted);
  const fieldSelector = fieldSelectorOf({ "metadata.name": wanted.name });
  showCache(new Cache<KubeObject>(context, kind, { namespace, fieldSelector }), feed, (object) =>
    redacted(kind, object),
  );
};

/** The whole object, a Secret's values included. The page asks only when its user does. */
export const readObject: Route = async (context, body) => {
  const wanted = checked(address, body);
  const { kind, namespace } = await locate(context, wanted);
  return context.client.request({ method: "GET", path: pathOf(kind, { namespace, name: wanted.name }) });
};

export async function writeObject(context: RequestContext, body: unknown, method: "POST" | "PUT"): Promise<KubeObject> {
  const { kind: id, object, dryRun } = checked(draft, body);
  const { metadata } = object;
  const { kind, namespace } = await locate(context, { kind: id, namespace: metadata.namespace });
  if (method === "PUT" && !(metadata.name && metadata.resourceVersion))
    throw new Rejection(
      400,
      "an edit needs metadata.name and metadata.resourceVersion, so that it overwrites no other",
    );
  if (method === "PUT") checked(address, { kind: id, name: metadata.name });
  const query = { fieldManager: "twinlet-dashboard", fieldValidation: "Strict", dryRun: dryRun ? "All" : undefined };
  const path = pathOf(kind, { namespace, name: method === "PUT" ? metadata.name : undefined }, query);
  if (method === "PUT" && kind.id === "secrets" && isBlank(object.data)) {
    const { data } = (await readObject(context, { kind: id, namespace, name: metadata.name })) as Secret;
    if (Object.keys(object.data).some((key) => data?.[key]))
      throw new Rejection(400, "every value is blank, as in a Secret whose values are hidden; saving would erase them");
  }
  return redacted(kind, await context.client.request<KubeObject>({ method, path, body: object }));
}

function isBlank(data: unknown): data is object {
  return isRecord(data) && Object.values(data).every((value) => !value);
}

export const deleteObject: Route = async (context, body) => {
  const { name, uid, ...wanted } = checked(address.extend({ uid: z.string().min(1) }), body);
  const { kind, namespace } = await locate(context, wanted);
  await context.client.delete(kind, { metadata: { namespace, name, uid } });
  return {};
};
