import type { KindId, ObjectAddress } from "../protocol.ts";

// Every page's address. All that a page shows follows from it, so that it can be shared.

const part = encodeURIComponent;

function query(parameters: Record<string, string | undefined>): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => !!entry[1]);
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

/** A cluster-scoped object has `-` for its namespace. */
const objectPart = ({ kind, namespace, name }: ObjectAddress): string =>
  `${part(kind)}/${part(namespace || "-")}/${part(name)}`;

export const paths = {
  overview: "/",
  kinds: "/resources",
  pods: (filter: { node?: string; namespace?: string; consumer?: string; q?: string } = {}): string =>
    `/pods${query(filter)}`,
  node: (name: string): string => `/nodes/${part(name)}`,
  pod: (namespace: string, name: string): string => `/pods/${part(namespace)}/${part(name)}`,
  list: (kind: KindId, namespace?: string): string => `/resources/${part(kind)}${query({ namespace })}`,
  object: (address: ObjectAddress): string => `/resources/${objectPart(address)}`,
  create: (kind: KindId, namespace?: string): string => `/create/${part(kind)}${query({ namespace })}`,
  edit: (address: ObjectAddress): string => `/edit/${objectPart(address)}`,
};

/** The best page for an object: pods and nodes have their own. */
export function pageOf(address: ObjectAddress): string {
  const { kind, namespace = "", name } = address;
  return kind === "pods" ? paths.pod(namespace, name) : kind === "nodes" ? paths.node(name) : paths.object(address);
}

/** Decodes a name in an address. The router leaves reserved characters escaped, such as the colon in `system:node`. */
export function decodeName(name: string): string {
  return name.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
}
