import { LRUCache } from "lru-cache";
import { Rejection, type Call } from "../http/call.ts";
import type { Cluster } from "../kube/cache.ts";
import type { Access, Client } from "../kube/client.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { digest, sha256 } from "../kube/objects.ts";
import { pathOf, resource, selfAccessReviews } from "../kube/resources.ts";
import type { Resource } from "../kube/types.ts";
import { messageOf } from "../util/errors.ts";
import { bearerToken, certifiedUser, type User } from "./caller.ts";
import { permissionFor } from "./permissions.ts";

export interface GateOptions {
  readonly nodeName: string;
  /** Reaches the consumer with no credential of ours. */
  readonly anonymous: Client;
  /** The user names and groups that count as the API server, where the agent may not ask for access reviews. */
  readonly apiServerNames: readonly string[];
  /** Called when the agent may not create SubjectAccessReviews, and uses `apiServerNames` instead. */
  readonly onFallback: (message: string) => void;
}

interface Decision {
  readonly allowed: boolean;
  /** Absent for a token that is no good. */
  readonly username?: string | undefined;
}

const tokenReviews = resource("authentication.k8s.io/v1", "TokenReview", "tokenreviews");
const accessReviews = resource("authorization.k8s.io/v1", "SubjectAccessReview", "subjectaccessreviews");
const rememberMs = { allowed: 60_000, denied: 5000 };
/** Anyone who reaches the port can make us ask about a token, and must not flood the API server that way. */
const mostPendingTokens = 16;

/** Lets a call pass if the consumer's API server knows the caller and authorizes it. It never fails open. */
export class Gate {
  readonly #home: Cluster;
  readonly #options: GateOptions;
  readonly #decisions = new LRUCache<string, Promise<Decision>>({ max: 1024, ttl: rememberMs.allowed });
  #pendingTokens = 0;

  constructor(home: Cluster, options: GateOptions) {
    this.#home = home;
    this.#options = options;
  }

  async admit({ request, segments }: Call): Promise<void> {
    const user = certifiedUser(request, Date.now());
    const caller = user ?? bearerToken(request);
    if (!caller) throw new Rejection(401, "Unauthorized");

    const { verb, subresources } = permissionFor(request.method ?? "", segments);
    let username: string | undefined;
    for (const subresource of subresources) {
      const decision = await this.#decision(caller, {
        verb,
        resource: "nodes",
        subresource,
        name: this.#options.nodeName,
      });
      if (decision.allowed) return;
      if (!(username = decision.username)) throw new Rejection(401, "Unauthorized");
    }
    throw new Rejection(
      403,
      `Forbidden (user=${username}, verb=${verb}, resource=nodes, subresource(s)=[${subresources.join(" ")}])`,
    );
  }

  async #decision(caller: User | string, access: Access): Promise<Decision> {
    const key = sha256(JSON.stringify([caller, digest(access)]));
    const known = this.#decisions.get(key);
    const decision =
      known ??
      (typeof caller === "string" ? this.#authorizeToken(caller, access) : this.#authorizeCertificate(caller, access));
    if (!known) this.#decisions.set(key, decision);
    try {
      if (!(await decision).allowed && !known)
        this.#decisions.set(key, Promise.resolve(await decision), { ttl: rememberMs.denied });
      return await decision;
    } catch (error) {
      this.#decisions.delete(key);
      throw error instanceof Rejection ? error : new Rejection(500, `Authorization error: ${messageOf(error)}`);
    }
  }

  async #authorizeCertificate(user: User, access: Access): Promise<Decision> {
    const { apiServerNames, onFallback } = this.#options;
    const { username, groups = [] } = user;
    const allowed = await this.#mayUser(user, access);
    if (allowed !== undefined) return { allowed, username };
    onFallback(
      "may not create SubjectAccessReviews, so of all client certificates only those named by --api-server-identities are admitted to the kubelet port",
    );
    return { allowed: [username, ...groups].some((name) => apiServerNames.includes(name)), username };
  }

  async #authorizeToken(token: string, access: Access): Promise<Decision> {
    if (this.#pendingTokens >= mostPendingTokens)
      throw new Rejection(429, "too many tokens are being checked; try again");
    this.#pendingTokens++;
    try {
      const review = await ignoreStatus(
        ask<{ authenticated?: boolean; user?: User }>(this.#home.client, tokenReviews, { token }),
        403,
      );
      if (review && !(review.authenticated && review.user)) return { allowed: false };
      const allowed = review?.user && (await this.#mayUser(review.user, access));
      return allowed === undefined
        ? await this.#askAsBearer(token, access)
        : { allowed, username: review?.user?.username };
    } finally {
      this.#pendingTokens--;
    }
  }

  /** Undefined if the agent may not ask. */
  async #mayUser({ username: user, uid, groups, extra }: User, access: Access): Promise<boolean | undefined> {
    const spec = { user, uid, groups, extra, resourceAttributes: access };
    const review = await ignoreStatus(ask<{ allowed?: boolean }>(this.#home.client, accessReviews, spec), 403);
    return review && review.allowed === true;
  }

  /** Sends a SelfSubjectAccessReview with the caller's token. Anyone may do that, so the agent needs no permission. */
  async #askAsBearer(token: string, access: Access): Promise<Decision> {
    const allowed = await this.#maySelf(access, { authorization: `Bearer ${token}` });
    // A proxy that signs requests itself, as `kubectl proxy` does, would lend its permissions to any token.
    if (allowed === undefined || (allowed && (await this.#maySelf(access)))) return { allowed: false };
    return { allowed, username: "the token's bearer" };
  }

  /** Undefined if the API server does not know who is asking. */
  async #maySelf(resourceAttributes: Access, headers?: Record<string, string>): Promise<boolean | undefined> {
    try {
      const { anonymous } = this.#options;
      const review = await ask<{ allowed?: boolean }>(anonymous, selfAccessReviews, { resourceAttributes }, headers);
      return review.allowed === true;
    } catch (error) {
      if (!hasCode(error, 401, 403)) throw error;
      return error.code === 403 ? false : undefined;
    }
  }
}

async function ask<Status>(
  client: Client,
  kind: Resource<unknown>,
  spec: object,
  headers?: Record<string, string>,
): Promise<Partial<Status>> {
  const request = { method: "POST", path: pathOf(kind, {}), body: { spec }, headers, urgentWithinMs: 10_000 } as const;
  return (await client.request<{ status?: Status }>(request)).status ?? {};
}
