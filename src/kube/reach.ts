import type { Cluster } from "./cache.ts";
import { ApiError, hasCode, isRefusal, messageOf } from "./errors.ts";
import { InputError } from "./input-error.ts";
import { backoffMs, pause } from "./time.ts";

/** The error for a credential that no amount of waiting will mend, or undefined for any other failure. */
export function credentialError(error: unknown, cluster: string): InputError | undefined {
  if (error instanceof InputError) return error;
  if (hasCode(error, 401)) return new InputError(`${cluster} rejects the credential in its kubeconfig; get a new one`);
  const { code } = error as { code?: unknown };
  if (error instanceof ApiError || typeof code !== "string") return undefined;
  if (!/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|WRONG_VERSION_NUMBER|UNKNOWN_CA/.test(code)) return undefined;
  const cause = messageOf(error).split("\n")[0];
  return new InputError(`TLS with ${cluster} fails (${cause}); check the server and certificates in its kubeconfig`);
}

/** Repeats a start-up request for as long as the cluster is down. A refusal is thrown at once. */
export async function whenReachable<T>({ client, log }: Cluster, request: () => Promise<T>): Promise<T> {
  const { signal } = client.transport;
  for (let failures = 1; ; failures++) {
    try {
      return await request();
    } catch (error) {
      signal.throwIfAborted();
      const broken = credentialError(error, client.name);
      if (broken) throw broken;
      // An API server that is starting refuses everything until it has loaded its roles.
      if (isRefusal(error) && (failures === 1 || (await isReady(client)))) throw error;
      if (failures === 1) log.warn(`waiting for ${client.name}: ${messageOf(error)}`);
      await pause(backoffMs(failures, 200, 3000), signal);
    }
  }
}

function isReady({ transport }: Cluster["client"]): Promise<boolean> {
  return transport.send({ method: "GET", path: "/readyz", urgentWithinMs: 5000 }).then(
    () => true,
    () => false,
  );
}
