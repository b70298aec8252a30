import { ApiError, GatewayError, hasCode, statusIn } from "./errors.ts";
import type { Reply } from "./exchange.ts";

// Callers act on a 404 as "no such object" and on a 403 as "no permission". A gateway with no route, or a firewall,
// answers every request with one of the two, so they count only when they come from the API server.

/** The error for a reply that is no success. An API server sends a Status, or else at least its Audit-Id header. */
export function failureOf({ code, headers, body }: Reply): ApiError {
  const isBare = (code === 403 || code === 404) && !headers["audit-id"] && statusIn(body)?.kind !== "Status";
  return isBare ? new GatewayError(code, body) : ApiError.fromBody(code, body);
}

interface Discovery {
  groups?: { versions?: { groupVersion?: string }[] }[];
  resources?: { name?: string }[];
}

const groupPath = /^\/apis\/([^/?]+\/[^/?]+)(?:(?:\/namespaces\/[^/?]+)?\/([^/?]+))?/;

/**
 * An API server answers in plain text for a group, version or custom resource that it does not serve, and a proxy may
 * drop its Audit-Id. Gateways written in Go send the same text, so only the server's discovery tells the two apart.
 */
export async function isUnserved(
  path: string,
  { code, body }: Reply,
  get: (path: string) => Promise<string>,
): Promise<boolean> {
  const [, version, plural] = groupPath.exec(path) ?? [];
  if (!version || code !== 404 || body.trim() !== "404 page not found") return false;
  try {
    const { groups, resources } = JSON.parse(await get(plural ? `/apis/${version}` : "/apis")) as Discovery;
    if (plural) return !!resources?.every(({ name }) => name !== plural);
    return !!groups?.flatMap(({ versions = [] }) => versions).every(({ groupVersion }) => groupVersion !== version);
  } catch (error) {
    // `get` has put its own 404 through this check, so here it means that the whole version is not served.
    return !!plural && hasCode(error, 404);
  }
}
