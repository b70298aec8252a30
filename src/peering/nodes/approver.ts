import { Cache } from "../../kube/cache.ts";
import { startController } from "../../kube/controller.ts";
import { pods } from "../../kube/resources.ts";
import { approveRequest, signers, signingRequests, type SigningRequest } from "../../kube/signing-requests.ts";
import { nodeIdentity } from "../../kubelet/certificates.ts";
import { isVirtualNode } from "../../node/description.ts";
import { addressBytes } from "../../util/addresses.ts";
import { BadRequest, checkRequest } from "../authentication/issuer.ts";
import type { PeeringContext } from "../context.ts";
import { virtualNodesIn } from "../peers.ts";

const servingUsages = ["digital signature", "key encipherment", "server auth"];

/** Approves an agent's CSR for its own node's serving certificate. Every other CSR is left pending. */
export function runApprover(context: PeeringContext): void {
  const requests = new Cache(context, signingRequests, { fieldSelector: `spec.signerName=${signers.kubelet}` }).start();
  startController(context, {
    name: signingRequests.plural,
    for: requests,
    reconcile: async (ref, log) => {
      const request = requests.get(ref);
      if (!request || request.status?.conditions?.length) return;
      try {
        if (await isAgentsOwn(context, request))
          await approveRequest(context.client, request, "An agent's certificate for its own node");
      } catch (error) {
        if (!(error instanceof BadRequest)) throw error;
        log.warn({ request: ref.name }, `not approving an agent's request: ${error.message}`);
      }
    },
  });
}

async function isAgentsOwn({ client, caches }: PeeringContext, { spec }: SigningRequest): Promise<boolean> {
  const node = virtualNodesIn(caches).find(
    ({ metadata }) => spec?.username === `system:serviceaccount:${metadata.namespace}:${metadata.name}`,
  );
  if (!node || !spec) return false;
  const { namespace, name } = node.metadata;
  const [address, ...more] = (await checkRequest(spec.request, nodeIdentity(name, ""))).alternativeNames;
  if (address?.type !== "ip" || more.length > 0) throw new BadRequest("it must name one IP address and no host");
  if (!spec.usages.every((usage) => servingUsages.includes(usage))) throw new BadRequest("it is not only for serving");

  const isAsked = (each: string): boolean =>
    /^[\d.]+$|:/.test(each) && addressBytes(each).equals(addressBytes(address.value));
  const [podName] = spec.extra?.["authentication.kubernetes.io/pod-name"] ?? [];
  const pod = podName ? await client.get(pods, { namespace, name: podName }) : undefined;
  // The agent may be quicker than its pod's status.
  if (pod && !pod.status?.podIPs) throw new Error(`pod ${podName} has no address yet`);
  if (podName && !pod?.status?.podIPs?.some(({ ip }) => isAsked(ip)))
    throw new BadRequest("the address is not its pod's");
  const taken = caches.nodes
    .list()
    .some((each) => !isVirtualNode(each) && each.status?.addresses?.some(({ address: own }) => isAsked(own)));
  if (taken) throw new BadRequest("the address is a real node's");
  return true;
}
