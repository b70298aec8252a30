import type { Identity } from "../../api/authentication.ts";
import { labels } from "../../api/names.ts";
import { kubeconfigSecretName, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { identities } from "../../api/resources.ts";
import { sameNamespace, startController, watch } from "../../kube/controller.ts";
import { ensure, hashAnnotation, ownedBy } from "../../kube/ensure.ts";
import { secrets } from "../../kube/resources.ts";
import { setStatus } from "../../kube/status.ts";
import type { Secret } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";
import { encoded } from "../peers.ts";
import { keyFor } from "./keys.ts";

/** Writes a kubeconfig Secret for each Identity, from its certificate and the matching private key. */
export function runIdentities(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: identities.plural,
    for: caches.identities,
    watches: [watch(caches.secrets, sameNamespace)],
    reconcile: async (ref) => {
      const identity = caches.identities.get(ref);
      if (!identity || identity.metadata.deletionTimestamp) return;
      const explain = async (message: string): Promise<void> => {
        await setStatus(caches.identities, identity, { ...identity.status, message });
      };
      const key = await keyFor(context, ref.namespace, identity.spec?.authParams?.signedCRT);
      if (!key) return explain("spec.authParams.signedCRT is not a certificate for any key that this cluster holds");
      const wanted = kubeconfigSecret(identity, key);
      const current = caches.secrets.get(wanted.metadata) ?? (await context.client.get(secrets, wanted.metadata));
      if (current && !isMadeOfIdentity(current))
        return explain(
          `Secret ${current.metadata.name} was made by hand, and is left alone; delete it to use this Identity`,
        );
      const { name } = (await ensure(caches.secrets, wanted, { current })).metadata;
      await setStatus(caches.identities, identity, { kubeconfigSecretRef: { name } });
    },
  });
}

function isMadeOfIdentity({ metadata }: Secret): boolean {
  return (
    !!metadata.annotations?.[hashAnnotation] || !!metadata.ownerReferences?.some(({ kind }) => kind === identities.kind)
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
