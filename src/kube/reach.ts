import { InputError, messageOf } from "../util/errors.ts";
import { poll } from "../util/poll.ts";
import { backoffMs } from "../util/time.ts";
import type { Cluster } from "./cache.ts";
import { ApiError, GatewayError, hasCode, isRefusal } from "./errors.ts";

/** The error for a credential that waiting cannot fix, or undefined for any other failure. */
export function credentialError(error: unknown, cluster: string): InputError | undefined {
  if (error instanceof InputError) return error;
  if (hasCode(error, 401)) return new InputError(`${cluster} rejects the credential in its kubeconfig; get a new one`);
  const { code } = error as { code?: unknown };
  if (error instanceof ApiError || typeof code !== "string") return undefined;
  if (!/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|WRONG_VERSION_NUMBER|UNKNOWN_CA/.test(code)) return undefined;
  const cause = messageOf(error).split("\n")[0];
  return new InputError(`TLS with ${cluster} fails (${cause}); check the server and certificates in its kubeconfig`);
}

/** About five seconds of backoff. */
const mostRefusedProbes = 5;

/** Repeats a start-up request for as long as the cluster is down or starting. A ready cluster's refusal is thrown. */
export async function whenReachable<T>({ client, log }: Cluster, request: () => Promise<T>): Promise<T> {
  const { signal } = client.transport;
  let readiness: Readiness | undefined;
  let refusedProbes = 0;
  let warned = false;
  const attempt = async (): Promise<{ reply: T } | undefined> => {
    try {
      return { reply: await request() };
    } catch (error) {
      signal.throwIfAborted();
      const broken = credentialError(error, client.name);
      if (broken) throw broken;
      if (isRefusal(error) && (readiness === "ready" || refusedProbes === mostRefusedProbes)) throw error;
      // An API server that is starting refuses everything, even the probe, until it has loaded its roles.
      readiness = isRefusal(error) ? await readinessOf(client) : "down";
      if (readiness === "refused") refusedProbes++;
      if (readiness === "down" && !warned) {
        warned = true;
        log.warn(`waiting for ${client.name}: ${messageOf(error)}`);
      }
    }
  };
  const delayMs = (failures: number): number => (readiness === "ready" ? 0 : backoffMs(failures, 200, 3000));
  return (await poll(attempt, { signal, delayMs })).reply;
}

type Readiness = "ready" | "refused" | "down";

function readinessOf({ transport }: Cluster["client"]): Promise<Readiness> {
  return transport.send({ method: "GET", path: "/readyz", urgentWithinMs: 5000 }).then(
    () => "ready",
    (error: unknown) => (isRefusal(error) || error instanceof GatewayError ? "refused" : "down"),
  );
}
