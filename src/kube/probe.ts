import type { Client } from "./client.ts";
import { GatewayError, hasCode } from "./errors.ts";

export interface ProbeOptions {
  /** Also fails if the server takes the credential for an anonymous user's. Anyone may read `/livez`. */
  readonly needsUser?: boolean;
}

/** Resolves if the cluster's API server answers, and otherwise rejects with the cause. The time is for each request. */
export async function probe(client: Client, withinMs: number, { needsUser }: ProbeOptions = {}): Promise<void> {
  const request = { method: "GET", urgentWithinMs: withinMs } as const;
  const live = await client.transport.send({ ...request, path: "/livez" }).catch((error: unknown) => {
    // A proxy may hide this path and pass the rest of the API.
    if (!(error instanceof GatewayError) && !hasCode(error, 403, 404)) throw error;
  });
  if (live === "ok" && !needsUser) return;

  try {
    const { kind } = await client.request<{ kind?: string }>({ ...request, path: "/api" });
    if (kind !== "APIVersions")
      throw new Error("this is not a Kubernetes API server; check the server in the kubeconfig");
  } catch (error) {
    // An API server that forbids the request is up.
    if (needsUser || !hasCode(error, 403)) throw error;
  }
}
