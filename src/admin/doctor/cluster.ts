import type { Client } from "../../kube/client.ts";
import { GatewayError, hasCode, ignoreStatus } from "../../kube/errors.ts";
import { probe } from "../../kube/probe.ts";
import { credentialError } from "../../kube/reach.ts";
import { configMaps, namespaces, pathOf, resource } from "../../kube/resources.ts";
import { minorVersion } from "../../kube/version.ts";
import { rootCaName } from "../../translate/data.ts";
import { messageOf } from "../../util/errors.ts";
import { fail, ok, some, unknown, warn, type Finding } from "./report.ts";

const selfReviews = resource("authentication.k8s.io/v1", "SelfSubjectReview", "selfsubjectreviews");
const oldestMinor = 30;

export async function checkCredential(client: Client, server: string): Promise<Finding> {
  const request = { method: "POST", path: pathOf(selfReviews, {}), body: {} } as const;
  try {
    const { status } = await client.request<{ status?: { userInfo?: { username?: string } } }>(request);
    return ok(`${server} knows it as ${status?.userInfo?.username}`);
  } catch (error) {
    if (hasCode(error, 403) && error.message.includes("system:anonymous"))
      return fail(`${server} takes it for an anonymous user; put a credential in the kubeconfig`);
    // An old server, or a proxy that hides this API. A gateway that hides all of them fails the probe.
    if (error instanceof GatewayError) await probe(client, 10_000, { needsUser: true });
    if (error instanceof GatewayError || hasCode(error, 403, 404))
      return unknown(`${server} answers, but does not say whose it is`);
    throw error;
  }
}

export function whyUnusable(error: unknown, cluster: string): Finding {
  return fail(
    credentialError(error, cluster)?.message ??
      `cannot reach ${cluster}: ${messageOf(error)}; check that it is up, and the server in its kubeconfig`,
  );
}

export async function checkVersion(client: Client): Promise<Finding> {
  const reply = await ignoreStatus(client.request<{ gitVersion?: string }>({ method: "GET", path: "/version" }), 404);
  const version = reply?.gitVersion ?? "";
  const minor = minorVersion(version);
  if (Number.isNaN(minor)) return fail("this is not a Kubernetes API server; check the server in the kubeconfig");
  return minor >= oldestMinor ? ok(version) : fail(`${version} is too old; upgrade to 1.${oldestMinor} or later`);
}

/** `whenAbsent` words the finding for those that are missing or being deleted. */
export async function checkNamespaces(
  client: Client,
  names: readonly string[],
  whenAbsent: (problem: string) => Finding,
): Promise<Finding> {
  const states = await Promise.all(names.map((name) => namespaceState(client, name)));
  const those = (state: NamespaceState): string => some(names.filter((_, index) => states[index] === state));
  const problems = [
    ...(those("missing") ? [`found no ${those("missing")}`] : []),
    ...(those("terminating") ? [`being deleted: ${those("terminating")}`] : []),
  ];
  if (problems.length > 0) return whenAbsent(problems.join("; "));
  if (those("hidden"))
    return unknown(`may read nothing in ${those("hidden")}, which may not exist; check the spelling`);
  return ok(`found ${those("present")}`);
}

type NamespaceState = "present" | "missing" | "terminating" | "hidden";

async function namespaceState(client: Client, name: string): Promise<NamespaceState> {
  try {
    const namespace = await client.get(namespaces, { name });
    if (!namespace) return "missing";
    return namespace.metadata.deletionTimestamp ? "terminating" : "present";
  } catch (error) {
    if (!hasCode(error, 403)) throw error;
  }
  try {
    // Kubernetes keeps this in every namespace.
    return (await client.get(configMaps, { namespace: name, name: rootCaName })) ? "present" : "missing";
  } catch (error) {
    if (hasCode(error, 403)) return "hidden";
    throw error;
  }
}

export async function checkMetricsApi(client: Client): Promise<Finding> {
  try {
    await client.request({ method: "GET", path: "/apis/metrics.k8s.io/v1beta1" });
    return ok("served");
  } catch (error) {
    if (!hasCode(error, 404, 503)) throw error;
    const [state, fix] = error.code === 404 ? ["absent", "install"] : ["unavailable", "mend"];
    return warn(`${state}, so kubectl top and autoscalers get no figures; ${fix} metrics-server there`);
  }
}
