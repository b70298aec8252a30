import type { ListenAddress } from "../http/plain-server.ts";
import type { Hook } from "../kube/admission.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { every } from "../util/time.ts";
import { runForeignClusters } from "./authentication/foreign-clusters.ts";
import { runIdentities } from "./authentication/identities.ts";
import { runNonces } from "./authentication/nonces.ts";
import { runRenewals } from "./authentication/renewals.ts";
import { runTenantKinds } from "./authentication/tenant-kinds.ts";
import { runTenants } from "./authentication/tenants.ts";
import { loaded, type PeeringContext } from "./context.ts";
import { Links } from "./exchange/links.ts";
import { runApprover } from "./nodes/approver.ts";
import { runVirtualNodes } from "./nodes/controller.ts";
import { runAgentFlowSchema } from "./nodes/flow-schema.ts";
import { runConsumerMadeNamespaces } from "./offloading/consumer-made-namespaces.ts";
import { runMaps } from "./offloading/maps.ts";
import { runOffloadings } from "./offloading/offloadings.ts";
import { runProviderMadeNamespaces } from "./offloading/provider-made-namespaces.ts";
import { Ledger } from "./quota/ledger.ts";
import { ensureClusterKey } from "./setup.ts";
import { runSliceCredentials } from "./slices/credentials.ts";
import { runGrants } from "./slices/grants.ts";
import { runSliceRequests } from "./slices/requests.ts";
import { offloadingHooks } from "./webhooks/offloading.ts";
import { peeringHooks } from "./webhooks/peering.ts";
import { awaitHook, probeHook } from "./webhooks/probe.ts";
import { registerWebhooks, webhookIdentity, type Endpoint } from "./webhooks/registration.ts";
import { serveWebhooks } from "./webhooks/server.ts";
import { tenantNetworkHooks } from "./webhooks/tenant-network.ts";
import { tenantPodHooks } from "./webhooks/tenant-pods.ts";
import { virtualNodeHook } from "./webhooks/virtual-node.ts";

const probe = "reachable";
const reachWithinMs = 30_000;

/** Starts what every replica does, and returns a function that starts what only the leader does. */
export async function preparePeering(
  context: PeeringContext,
  endpoint: Endpoint,
  address: ListenAddress,
  moreHooks: readonly Hook[],
): Promise<() => void> {
  const { client, caches, settings, log } = context;
  const { signal } = client.transport;
  const ledger = new Ledger(context);
  await loaded([...Object.values(caches), ...Object.values(ledger.usage.caches)]);
  await ensureClusterKey(client, settings.namespace);

  const self = await client.request<{ status: { userInfo: { username: string } } }>({
    method: "POST",
    path: "/apis/authentication.k8s.io/v1/selfsubjectreviews",
    body: {},
  });
  const { username } = self.status.userInfo;
  const hooks = [
    ...peeringHooks(context),
    virtualNodeHook(context),
    ...offloadingHooks(context),
    ...tenantPodHooks(context, ledger, username),
    ...(await tenantNetworkHooks(context, username)),
    ...moreHooks,
    probeHook(probe),
  ];
  const identity = await webhookIdentity(client, settings.namespace, endpoint);
  await serveWebhooks({ ...identity, address, hooks, log }, signal);
  const register = (): Promise<void> => registerWebhooks(client, hooks, settings.namespace, endpoint, identity);
  await register();
  // Only a URL can be tested now. A Service does not route to this replica before it is ready.
  const failure = "url" in endpoint && (await awaitHook(client, probe, settings.namespace, reachWithinMs));
  if (failure)
    throw new InputError(
      `--webhook-url: the API server does not reach this process there: ${failure.replaceAll(identity.secretPath, "")}`,
    );

  return () => {
    const links = new Links(context);
    runForeignClusters(context, links);
    ledger.runStatusController();
    runGrants(context, ledger.usage);
    const asProvider = [runTenants, runTenantKinds, runSliceCredentials, runProviderMadeNamespaces];
    const asConsumer = [
      runIdentities,
      runSliceRequests,
      runVirtualNodes,
      runAgentFlowSchema,
      runApprover,
      runMaps,
      runOffloadings,
      runConsumerMadeNamespaces,
    ];
    for (const run of [runNonces, runRenewals, ...asProvider, ...asConsumer]) run(context);
    // Register them again now and then: if they were deleted, a provider would enforce nothing.
    void every(60_000, signal, () =>
      register().catch((error: unknown) => log.warn(`cannot register the webhooks: ${messageOf(error)}`)),
    );
  };
}
