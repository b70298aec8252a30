import type { Identity } from "../../api/authentication.ts";
import { labels } from "../../api/names.ts";
import { kubeconfigSecretName, names, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { identities } from "../../api/resources.ts";
import { secrets } from "../../kube/resources.ts";
import type { Secret } from "../../kube/types.ts";
import { publicPart } from "../../kube/x509.ts";
import { runLoop } from "../control.ts";
import { keep, ownedBy } from "../owned.ts";
import { decoded, encoded, secretText } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { setStatus } from "../writes.ts";

/** Makes a kubeconfig Secret of each Identity and the key that its certificate is for. */
export function runIdentities(plane: Plane): void {
  const { world } = plane;
  const loop = runLoop(plane, {
    name: identities.plural,
    over: world.identities,
    reconcile: async (ref) => {
      const identity = world.identities.get(ref);
      if (!identity || identity.metadata.deletionTimestamp) return;
      const key = await keyFor(plane, identity);
      if (!key) {
        const message = "spec.authParams.signedCRT is not a certificate for any key that this cluster holds";
        await setStatus(world.identities, identity, { ...identity.status, message });
        return;
      }
      const wanted = kubeconfigSecret(identity, key);
      const current = world.secrets.get(wanted.metadata) ?? (await plane.client.get(secrets, wanted.metadata));
      const { name } = (await keep(world.secrets, wanted, current)).metadata;
      await setStatus(world.identities, identity, { kubeconfigSecretRef: { name } });
    },
  });
  world.secrets.onChange(({ object }) =>
    world.identities.list(object.metadata.namespace).forEach(({ metadata }) => loop.recheck(metadata)),
  );
}

async function keyFor({ client, world, settings }: Plane, { metadata, spec }: Identity): Promise<string | undefined> {
  const fitting = (secret: Secret | undefined): string | undefined => {
    const key = secretText(secret, "privateKey");
    try {
      return key && publicPart(key).equals(publicPart(decoded(spec?.authParams?.signedCRT ?? ""))) ? key : undefined;
    } catch {
      return undefined;
    }
  };
  return (
    world.secrets.list(metadata.namespace).map(fitting).find(Boolean) ??
    fitting(await client.get(secrets, { namespace: settings.namespace, name: names.clusterKeys }))
  );
}

function kubeconfigSecret(identity: Identity, key: string): Secret {
  const { metadata, spec: { clusterID = "", type = "", namespace, authParams = {} } = {} } = identity;
  const cluster = {
    server: authParams.apiServer,
    "certificate-authority-data": authParams.ca,
    "proxy-url": authParams.proxyURL,
  };
  const user = { "client-certificate-data": authParams.signedCRT, "client-key-data": encoded(key) };
  const kubeconfig = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: clusterID, cluster }],
    users: [{ name: metadata.name, user }],
    contexts: [{ name: clusterID, context: { cluster: clusterID, user: metadata.name, namespace } }],
    "current-context": clusterID,
  };
  return {
    metadata: {
      namespace: metadata.namespace,
      name: kubeconfigSecretName(metadata.name),
      labels: { [labels.remoteClusterId]: clusterID, [peeringLabels.identityType]: type },
      annotations: namespace ? { [peeringAnnotations.remoteTenantNamespace]: namespace } : {},
      ownerReferences: ownedBy(identities, identity),
    },
    data: { kubeconfig: encoded(JSON.stringify(kubeconfig, undefined, 2)) },
  };
}
