import { Denial, type Hook } from "../../kube/admission.ts";
import type { Client } from "../../kube/client.ts";
import { ApiError } from "../../kube/errors.ts";
import { leases } from "../../kube/resources.ts";
import type { LabelSelector } from "../../kube/types.ts";
import { poll } from "../../util/poll.ts";
import { backoffMs } from "../../util/time.ts";

// An API server learns of a namespace's labels, and of webhooks, a moment after they are stored. When a probe hook
// denies a dry-run create, that shows that the API server has caught up.

const label = "twinlet.dev/probe";
const answer = "the probe has arrived";

export function probeHook(name: string, namespaces?: LabelSelector): Hook {
  return {
    name,
    resources: [leases],
    operations: ["CREATE"],
    namespaces,
    objects: { matchLabels: { [label]: name } },
    mutate() {
      throw new Denial(answer);
    },
  };
}

/** Returns the last outcome if the hook has not been reached in time. */
export async function awaitHook(
  client: Client,
  hook: string,
  namespace: string,
  withinMs: number,
): Promise<string | undefined> {
  const lease = { metadata: { namespace, name: "twinlet-probe", labels: { [label]: hook } } };
  let outcome = "";
  const isReached = async (): Promise<boolean> => {
    outcome = await client.dryRun(leases, lease).then(
      () => "the API server does not call it",
      (error: unknown) => {
        if (error instanceof ApiError) return error.message;
        throw error;
      },
    );
    return outcome.includes(answer);
  };
  const delayMs = (tries: number): number => backoffMs(tries, 5, 250);
  return (await poll(isReached, { signal: client.transport.signal, delayMs, timeoutMs: withinMs }))
    ? undefined
    : outcome;
}
