import type { KindInfo } from "../../protocol.ts";
import { call, Failure, problemOf } from "../api.ts";
import { changesBetween } from "./changes.ts";
import { valueAt, type Fields } from "./values.ts";

export interface Draft extends Fields {
  readonly metadata?: Fields;
}

/** An object as the cluster has it. */
export interface Stored extends Draft {
  readonly metadata: Fields & { readonly name: string; readonly namespace?: string };
}

export type Outcome = { readonly saved: Stored } | { readonly conflict: Stored };

const attempts = 5;

export function textAt(draft: Draft, ...path: string[]): string | undefined {
  const value = valueAt(draft, path);
  return typeof value === "string" ? value : undefined;
}

/** An object without what the cluster writes by itself. */
export function editable({ status, metadata, apiVersion, kind, ...body }: Stored): Draft {
  const { uid, resourceVersion, generation, creationTimestamp, managedFields, ...own } = metadata;
  return { apiVersion, kind, metadata: own, ...body };
}

/** Reads the whole object. Unlike a feed, this includes a Secret's values. */
export function read(kind: string, { name, namespace }: Stored["metadata"]): Promise<Stored> {
  return call<Stored>("read", { kind, name, namespace });
}

function refusal(field: string, message: string): Failure {
  return new Failure({ code: 422, message: `${field}: ${message}`, causes: [{ field, message }] });
}

/** Creates the draft, or updates its base. Returns a conflict if someone else has edited the base meanwhile. */
export async function save(kind: KindInfo, base: Stored | undefined, draft: Draft, dryRun: boolean): Promise<Outcome> {
  const write = (route: string, object: Draft): Promise<Stored> => call(route, { kind: kind.id, dryRun, object });
  if (kind.namespaced && !textAt(draft, "metadata", "namespace")) throw refusal("metadata.namespace", "Choose one.");
  if (!base) return { saved: await write("create", draft) };

  for (const field of ["name", "namespace"])
    if (textAt(draft, "metadata", field) !== base.metadata[field])
      throw refusal(`metadata.${field}`, "This cannot be changed.");
  for (let attempt = 1; ; attempt++) {
    const latest = await read(kind.id, base.metadata);
    const { uid, resourceVersion } = latest.metadata;
    if (uid !== base.metadata.uid || changesBetween(editable(base), editable(latest)).length > 0)
      return { conflict: latest };
    try {
      // A kind with no status subresource would lose a status that is left out.
      const object = { status: latest.status, ...draft, metadata: { ...draft.metadata, uid, resourceVersion } };
      return { saved: await write("update", object) };
    } catch (error) {
      if (problemOf(error).code !== 409 || attempt === attempts) throw error;
    }
  }
}
