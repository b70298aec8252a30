import { createPublicKey, sign } from "node:crypto";
import type { Tenant } from "../api/authentication.ts";
import { labels } from "../api/names.ts";
import {
  controlPlaneGroup,
  controlPlaneIdentityName,
  names,
  nonceLifetimeMs,
  peeringLabels,
} from "../api/peering-names.ts";
import { identities, tenants } from "../api/resources.ts";
import type { AuthParams } from "../api/shared-schemas.ts";
import { secrets } from "../kube/resources.ts";
import { certificateRequest, newKey, publicPart } from "../util/certificates/x509.ts";
import { InputError } from "../util/errors.ts";
import { Pending } from "./session.ts";
import type { Side } from "./side.ts";
import { ensureTenantNamespace } from "./tenant-namespace.ts";

/** One cluster of a peering, and its tenant namespace for the other. */
interface Party {
  readonly side: Side;
  readonly id: string;
  readonly namespace: string;
}

export const linkSelector = `${peeringLabels.identityType}=ControlPlane`;

const encode = (data: string | Buffer): string => Buffer.from(data).toString("base64");
const decode = (base64: string): string => Buffer.from(base64, "base64").toString();

export async function clusterIds(consumer: Side, provider: Side): Promise<[string, string]> {
  const ids = await Promise.all([consumer.clusterId(), provider.clusterId()]);
  if (ids[0] === ids[1])
    throw new InputError(`both clusters have the ID ${ids[0]}; check that the kubeconfigs name different clusters`);
  return ids;
}

/** Gets the consumer's control plane a credential for the provider, unless it has one. */
export async function authenticate(
  home: Side,
  remote: Side,
  proxyUrl?: string,
): Promise<{ providerId: string; namespace: string }> {
  const [consumerId, providerId] = await clusterIds(home, remote);
  const tenant = (await remote.list(tenants)).find(({ spec }) => spec?.clusterID === consumerId);
  const consumer = { side: home, id: consumerId, namespace: await ensureTenantNamespace(home, providerId) };
  const provider = { side: remote, id: providerId, namespace: await ensureTenantNamespace(remote, consumerId) };

  if (await isAuthenticated(consumer, provider, tenant, proxyUrl)) {
    home.session.say(`${consumerId} is already a tenant of ${providerId}`);
  } else {
    const key = await peerKey(consumer, providerId);
    const authParams = await enrol(provider, consumerId, tenant?.metadata.name ?? consumerId, key, proxyUrl);
    home.session.say(`${providerId} has accepted ${consumerId} as a tenant`);
    await storeIdentity(consumer, provider, authParams);
    home.session.say(`Stored the credential for ${providerId}`);
  }
  return { providerId, namespace: consumer.namespace };
}

async function isAuthenticated(
  { side, namespace }: Party,
  provider: Party,
  tenant: Tenant | undefined,
  proxyUrl: string | undefined,
): Promise<boolean> {
  if (!tenant || tenant.metadata.deletionTimestamp) return false;
  const links = await side.list(secrets, { namespace, labelSelector: linkSelector, metadataOnly: true });
  const isLinked = links.some(({ metadata }) => !metadata.deletionTimestamp);
  if (tenant.spec?.authzPolicy === "TolerateNoHandshake") {
    if (isLinked) return true;
    throw new InputError(
      `Tenant ${tenant.metadata.name} was made by hand, with no handshake; give the consumer its kubeconfig Secret, or delete the Tenant`,
    );
  }
  const held = (await side.find(identities, controlPlaneIdentityName(provider.id), namespace))?.spec?.authParams;
  if (!isLinked || !held?.signedCRT || (proxyUrl && proxyUrl !== held.proxyURL)) return false;
  const issued = tenant.status?.authParams;
  return isFor(issued, decode(held.signedCRT)) && issued.apiServer === held.apiServer && issued.ca === held.ca;
}

/** Whether the certificate is for the same key as this key or certificate. */
function isFor(authParams: AuthParams | undefined, pem: string): authParams is AuthParams {
  return Boolean(authParams?.signedCRT && publicPart(decode(authParams.signedCRT)).equals(publicPart(pem)));
}

/** Stored before it is used, so that a second run goes on with the same key. */
async function peerKey({ side, namespace }: Party, providerId: string): Promise<string> {
  const metadata = { namespace, name: names.peerKey, labels: { [labels.remoteClusterId]: providerId } };
  const fresh = { privateKey: encode(newKey()) };
  const secret = await side.put(secrets, { metadata, data: fresh }, ({ data }) => ({ data: { ...fresh, ...data } }));
  return decode(secret.data?.privateKey ?? "");
}

async function nonceFor({ side, namespace }: Party, consumerId: string): Promise<string> {
  // Half of its life is left as a margin, for clocks that differ.
  await side.remove(
    secrets,
    { namespace, fieldSelector: `metadata.name=${names.nonce}` },
    {
      only: ({ metadata }) => Date.now() - Date.parse(metadata.creationTimestamp ?? "") > nonceLifetimeMs / 2,
    },
  );
  const marks = { [peeringLabels.nonce]: "true", [labels.remoteClusterId]: consumerId };
  const secret = await side.put(secrets, { metadata: { namespace, name: names.nonce, labels: marks } });
  return side.watch("the provider's nonce", secrets, secret, ({ data }) =>
    data?.nonce ? decode(data.nonce) : new Pending('is "twinlet controller" running there?'),
  );
}

async function enrol(
  provider: Party,
  consumerId: string,
  name: string,
  key: string,
  proxyUrl: string | undefined,
): Promise<AuthParams> {
  const { side, namespace } = provider;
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
  const tenant = await side.put(tenants, { metadata, spec }, (existing) => ({ spec: { ...existing.spec, ...spec } }));
  return side.watch("the provider to issue a certificate", tenants, tenant, ({ status }) => {
    const issued = status?.authParams;
    // A certificate that was issued earlier names the proxy of that time.
    return isFor(issued, key) ? { ...issued, proxyURL: proxyUrl ?? issued.proxyURL } : new Pending(status?.message);
  });
}

async function storeIdentity({ side, namespace }: Party, provider: Party, authParams: AuthParams): Promise<void> {
  const metadata = {
    namespace,
    name: controlPlaneIdentityName(provider.id),
    labels: { [labels.remoteClusterId]: provider.id },
  };
  const spec = { type: "ControlPlane" as const, clusterID: provider.id, namespace: provider.namespace, authParams };
  const identity = await side.put(identities, { metadata, spec }, () => ({ spec }));
  await side.watch("the consumer's controller to write the kubeconfig", identities, identity, ({ status }) =>
    status?.kubeconfigSecretRef && !status.message ? undefined : new Pending(status?.message),
  );
}
