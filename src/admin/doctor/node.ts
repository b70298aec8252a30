import { isIPv6 } from "node:net";
import type { Client } from "../../kube/client.ts";
import { hasCode } from "../../kube/errors.ts";
import { isLeaseHeld } from "../../kube/lease.ts";
import type { NamespacedRef } from "../../kube/objects.ts";
import { leases, nodes, pathOf } from "../../kube/resources.ts";
import { findHomeApi, type HomeApiOptions } from "../../network/home-api.ts";
import { isVirtualNode } from "../../node/description.ts";
import { whyOtherAgent } from "../../node/ownership.ts";
import { isBeingRemoved } from "../../node/virtual-nodes.ts";
import { messageOf } from "../../util/errors.ts";
import { fail, ok, unknown, warn, type Finding } from "./report.ts";

export async function checkName(home: Client, { namespace, name }: NamespacedRef): Promise<Finding> {
  const node = await home.get(nodes, { name });
  if (!node) return ok(`${name} is free`);
  if (!isVirtualNode(node)) return fail(`${name} exists and is not a virtual node; choose another --nodename`);
  if (isBeingRemoved(node)) return fail(`${name} is being removed; run "twinlet remove ${name}" to its end first`);
  const rival = await whyOtherAgent(home, node, namespace);
  return rival ? fail(rival) : ok(`${name} is a virtual node already`);
}

export async function checkHomeAddress(home: Client, options: HomeApiOptions): Promise<Finding> {
  const found = await findHomeApi(home, options);
  return found
    ? ok(`${endpoint(found.host, found.port)}; if the provider's pods cannot reach that, pass --home-api-server-host`)
    : warn("found none, so pods cannot call this cluster's API server; pass --home-api-server-host");
}

const portLoss = "kubectl logs, exec and top fail while pods run as usual";

/** Only the API server knows whether it reaches the port, so it is asked to. */
export async function checkKubeletPort(home: Client, election: NamespacedRef, withinMs: number): Promise<Finding> {
  const { name } = election;
  const node = await home.get(nodes, { name });
  if (!node || !isVirtualNode(node) || !isLeaseHeld(await home.get(leases, election), Date.now()))
    return unknown("cannot be tried while no agent runs the node; start the agent and run this again");

  const { addresses, daemonEndpoints } = node.status ?? {};
  const address = addresses?.find(({ type }) => type === "InternalIP")?.address ?? name;
  const target = endpoint(address, daemonEndpoints?.kubeletEndpoint?.Port ?? 10250);
  const path = pathOf(nodes, { name, subresource: "proxy/healthz" });
  if (!(await home.may({ verb: "get", resource: "nodes", subresource: "proxy", name }))) {
    return unknown(
      `${target} cannot be tried without the right to get nodes/proxy, which the agent does not need; as an administrator, run "kubectl get --raw ${path}"`,
    );
  }
  try {
    await home.transport.send({ method: "GET", path, urgentWithinMs: withinMs });
    return ok(`the API server reaches ${target}`);
  } catch (error) {
    if (hasCode(error, 400))
      return unknown(`the API server does not proxy to ${target} (${error.message}); try kubectl logs on a pod`);
    if (hasCode(error, 401, 403)) {
      return warn(
        `${target} refuses the API server (${error.message}), so ${portLoss}; check --client-ca-file and --api-server-identities`,
      );
    }
    const cause = messageOf(error);
    const fix = cause.includes("x509")
      ? "have the port's certificate signed: see --certificate-type"
      : "open that port, or pass a --node-ip that it can reach";
    return warn(`the API server does not reach ${target} (${cause}), so ${portLoss}; ${fix}`);
  }
}

function endpoint(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
