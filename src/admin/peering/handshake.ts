import { createPublicKey, sign } from "node:crypto";
import type { Tenant } from "../../api/authentication.ts";
import { labels } from "../../api/names.ts";
import {
  controlPlaneGroup,
  controlPlaneIdentityName,
  names,
  nonceLifetimeMs,
  peeringLabels,
} from "../../api/peering-names.ts";
import { identities, tenants } from "../../api/resources.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { secrets } from "../../kube/resources.ts";
import type { Secret } from "../../kube/types.ts";
import { certificateRequest, newKey, publicPart } from "../../util/certificates/x509.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { say } from "../output.ts";
import { ensureTenantNamespace } from "./tenant-namespace.ts";

/** One cluster of a peering, and its tenant namespace for the other. */
interface Party {
  readonly cluster: AdminCluster;
  readonly id: string;
  readonly namespace: string;
}

export const controlPlaneSecretSelector = `${peeringLabels.identityType}=ControlPlane`;

const encode = (data: string | Buffer): string => Buffer.from(data).toString("base64");
const decode = (base64: string): string => Buffer.from(base64, "base64").toString();

export async function clusterIds(consumer: AdminCluster, provider: AdminCluster): Promise<[string, string]> {
  const ids = await Promise.all([consumer.clusterId(), provider.clusterId()]);
  if (ids[0] === ids[1])
    throw new InputError(`both clusters have the ID ${ids[0]}; check that the kubeconfigs name different clusters`);
  return ids;
}

/** Gets the consumer's control plane a credential for the provider, unless it has one. */
export async function authenticate(
  local: AdminCluster,
  remote: AdminCluster,
  proxyUrl?: string,
): Promise<{ providerId: string; namespace: string }> {
  const [consumerId, providerId] = await clusterIds(local, remote);
  const tenant = (await remote.list(tenants)).find(({ spec }) => spec?.clusterID === consumerId);
  const consumer = { cluster: local, id: consumerId, namespace: await ensureTenantNamespace(local, providerId) };
  const provider = { cluster: remote, id: providerId, namespace: await ensureTenantNamespace(remote, consumerId) };

  if (await isAuthenticated(consumer, provider, tenant, proxyUrl)) {
    say(`${consumerId} is already a tenant of ${providerId}`);
  } else {
    const key = await peerKey(consumer, providerId);
    const authParams = await registerTenant(provider, consumerId, tenant?.metadata.name ?? consumerId, key, proxyUrl);
    say(`${providerId} has accepted ${consumerId} as a tenant`);
    await storeIdentity(consumer, provider, authParams);
    say(`Stored the credential for ${providerId}`);
  }
  return { providerId, namespace: consumer.namespace };
}

async function isAuthenticated(
  { cluster, namespace }: Party,
  provider: Party,
  tenant: Tenant | undefined,
  proxyUrl: string | undefined,
): Promise<boolean> {
  if (!tenant || tenant.metadata.deletionTimestamp) return false;
  const kubeconfigs = await cluster.list(secrets, {
    namespace,
    labelSelector: controlPlaneSecretSelector,
    metadataOnly: true,
  });
  const hasKubeconfig = kubeconfigs.some(({ metadata }) => !metadata.deletionTimestamp);
  if (tenant.spec?.authzPolicy === "TolerateNoHandshake") {
    if (hasKubeconfig) return true;
    throw new InputError(
      `Tenant ${tenant.metadata.name} was made by hand, with no handshake; give the consumer its kubeconfig Secret, or delete the Tenant`,
    );
  }
  const stored = (await cluster.find(identities, controlPlaneIdentityName(provider.id), namespace))?.spec?.authParams;
  if (!hasKubeconfig || !stored?.signedCRT || (proxyUrl && proxyUrl !== stored.proxyURL)) return false;
  const issued = tenant.status?.authParams;
  return (
    certifiesKey(issued, decode(stored.signedCRT)) && issued.apiServer === stored.apiServer && issued.ca === stored.ca
  );
}

/** Whether the certificate is for the same key as this key or certificate. */
function certifiesKey(authParams: AuthParams | undefined, pem: string): authParams is AuthParams {
  return Boolean(authParams?.signedCRT && publicPart(decode(authParams.signedCRT)).equals(publicPart(pem)));
}

/** Returns the private key for this peering. It is stored before it is used, so that a second run finds it. */
async function peerKey({ cluster, namespace }: Party, providerId: string): Promise<string> {
  const metadata = { namespace, name: names.peerKey, labels: { [labels.remoteClusterId]: providerId } };
  const fresh = { privateKey: encode(newKey()) };
  const secret = await cluster.createOrUpdate(secrets, { metadata, data: fresh }, ({ data }) => ({
    data: { ...fresh, ...data },
  }));
  return decode(secret.data?.privateKey ?? "");
}

async function nonceFor({ cluster, namespace }: Party, consumerId: string): Promise<string> {
  // A nonce is replaced at half of its lifetime, which leaves a margin for clock skew.
  const isOld = ({ metadata }: Secret): boolean =>
    Date.now() - Date.parse(metadata.creationTimestamp ?? "") > nonceLifetimeMs / 2;
  await cluster.deleteAll(secrets, { namespace, fieldSelector: `metadata.name=${names.nonce}` }, { only: isOld });
  const nonceLabels = { [peeringLabels.nonce]: "true", [labels.remoteClusterId]: consumerId };
  const secret = await cluster.createOrUpdate(secrets, {
    metadata: { namespace, name: names.nonce, labels: nonceLabels },
  });
  return cluster.waitForObject("the provider's nonce", secrets, secret, ({ data }) =>
    data?.nonce ? decode(data.nonce) : new Pending('is "twinlet controller" running there?'),
  );
}

async function registerTenant(
  provider: Party,
  consumerId: string,
  name: string,
  key: string,
  proxyUrl: string | undefined,
): Promise<AuthParams> {
  const { cluster, namespace } = provider;
  const nonce = await nonceFor(provider, consumerId);
  const subject = { commonName: consumerId, organization: controlPlaneGroup, hosts: [] };
  const spec = {
    clusterID: consumerId,
    publicKey: encode(createPublicKey(key).export({ type: "spki", format: "pem" })),
    signature: encode(sign("sha256", Buffer.from(nonce), key)),
    csr: encode(certificateRequest(subject, key).request),
    ...(proxyUrl && { proxyURL: proxyUrl }),
  };
  const metadata = { namespace, name, labels: { [labels.remoteClusterId]: consumerId } };
  const tenant = await cluster.createOrUpdate(tenants, { metadata, spec }, (existing) => ({
    spec: { ...existing.spec, ...spec },
  }));
  return cluster.waitForObject("the provider to issue a certificate", tenants, tenant, ({ status }) => {
    const issued = status?.authParams;
    // A certificate that was issued earlier names the proxy of that time.
    return certifiesKey(issued, key)
      ? { ...issued, proxyURL: proxyUrl ?? issued.proxyURL }
      : new Pending(status?.message);
  });
}

async function storeIdentity({ cluster, namespace }: Party, provider: Party, authParams: AuthParams): Promise<void> {
  const metadata = {
    namespace,
    name: controlPlaneIdentityName(provider.id),
    labels: { [labels.remoteClusterId]: provider.id },
  };
  const spec = { type: "ControlPlane" as const, clusterID: provider.id, namespace: provider.namespace, authParams };
  const identity = await cluster.createOrUpdate(identities, { metadata, spec }, () => ({ spec }));
  await cluster.waitForObject(
    "the consumer's controller to write the kubeconfig",
    identities,
    identity,
    ({ status }) => (status?.kubeconfigSecretRef && !status.message ? undefined : new Pending(status?.message)),
  );
}
