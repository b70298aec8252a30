import { Denial, type Hook } from "../../kube/admission.ts";
import type { Client } from "../../kube/client.ts";
import { ApiError } from "../../kube/errors.ts";
import { leases } from "../../kube/resources.ts";
import type { LabelSelector } from "../../kube/types.ts";
import { pause } from "../../util/time.ts";

// An API server learns of a namespace's labels, and of webhooks, a moment after they are stored. A rehearsed write
// that one of these hooks refuses shows that it has.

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
  const deadline = Date.now() + withinMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(2 * pauseMs, 250)) {
    const outcome = await client
      .rehearse(leases, { metadata: { namespace, name: "twinlet-probe", labels: { [label]: hook } } })
      .then(
        () => "the API server does not call it",
        (error: unknown) => {
          if (error instanceof ApiError) return error.message;
          throw error;
        },
      );
    if (outcome.includes(answer)) return undefined;
    if (Date.now() > deadline) return outcome;
    await pause(pauseMs, client.transport.signal);
  }
}
