import type { Client } from "../../kube/client.ts";
import { hasCode, isRbacDenied } from "../../kube/errors.ts";
import { pods } from "../../kube/resources.ts";
import { messageOf } from "../../util/errors.ts";
import { add, isPod, literal, when } from "./expressions.ts";

// An API server learns of a policy, and of a namespace's labels, a moment after they are stored. A probe is a dry run
// of a pod with an invalid host name. A policy writes its revision there, and the API server's refusal quotes it.
// That refusal comes before Pod Security and quotas, so a probe works whatever they demand of a real pod.

const question = "twinlet probe";

export function probeMutation(revision: string): string {
  return when(
    [isPod, `object.spec.?hostname.orValue("") == ${literal(question)}`],
    add("/spec/hostname", literal(`${question} ${revision}`)),
  );
}

export type ProbeResult =
  /** The revision is that of the policy in force, if one is. */
  | { readonly outcome: "answered"; readonly revision: string | undefined }
  /** Something refused the pod first, such as a missing ServiceAccount or a webhook. */
  | { readonly outcome: "refused"; readonly reason: string }
  | { readonly outcome: "not allowed" };

export async function probe(client: Client, namespace: string): Promise<ProbeResult> {
  const containers = [{ name: "probe", image: "twinlet.invalid/probe" }];
  const pod = { metadata: { namespace, name: "twinlet-probe" }, spec: { hostname: question, containers } };
  try {
    await client.dryRun(pods, pod);
    return { outcome: "refused", reason: "something changes the host name of new pods" };
  } catch (error) {
    if (isRbacDenied(error)) return { outcome: "not allowed" };
    if (!hasCode(error, 400, 403, 404, 422)) throw error;
    const answer = new RegExp(`"${question}(?: (\\w+))?"`).exec(messageOf(error));
    return answer ? { outcome: "answered", revision: answer[1] } : { outcome: "refused", reason: messageOf(error) };
  }
}
