import type { Identity } from "../../api/authentication.ts";
import { labels, records } from "../../api/names.ts";
import { kubeconfigSecretName, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { identities } from "../../api/resources.ts";
import { startController } from "../../kube/controller.ts";
import { ensure, ownedBy } from "../../kube/ensure.ts";
import { secrets } from "../../kube/resources.ts";
import { setStatus } from "../../kube/status.ts";
import type { Secret } from "../../kube/types.ts";
import { encoded } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { keyFor } from "./keys.ts";

/** Makes a kubeconfig Secret of each Identity and the key that its certificate is for. */
export function runIdentities(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: identities.plural,
    for: world.identities,
    reconcile: async (ref) => {
      const identity = world.identities.get(ref);
      if (!identity || identity.metadata.deletionTimestamp) return;
      const explain = async (message: string): Promise<void> => {
        await setStatus(world.identities, identity, { ...identity.status, message });
      };
      const key = await keyFor(plane, ref.namespace, identity.spec?.authParams?.signedCRT);
      if (!key) return explain("spec.authParams.signedCRT is not a certificate for any key that this cluster holds");
      const wanted = kubeconfigSecret(identity, key);
      const current = world.secrets.get(wanted.metadata) ?? (await plane.client.get(secrets, wanted.metadata));
      if (current && !isMadeOfIdentity(current))
        return explain(
          `Secret ${current.metadata.name} was made by hand, and is left alone; delete it to use this Identity`,
        );
      const { name } = (await ensure(world.secrets, wanted, { current })).metadata;
      await setStatus(world.identities, identity, { kubeconfigSecretRef: { name } });
    },
  });
  world.secrets.onChange(({ object }) =>
    world.identities.list(object.metadata.namespace).forEach(({ metadata }) => loop.enqueue(metadata)),
  );
}

function isMadeOfIdentity({ metadata }: Secret): boolean {
  return (
    !!metadata.annotations?.[records.rendered] ||
    !!metadata.ownerReferences?.some(({ kind }) => kind === identities.kind)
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
