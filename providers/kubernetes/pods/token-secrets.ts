import { labels, records } from "../../../src/api/names.ts";
import { shadowPods } from "../../../src/api/resources.ts";
import { Refused, type PodData, type Token } from "../../../src/backend/backend.ts";
import { renewalTime, rereadBundlesMs } from "../../../src/backend/pod-data.ts";
import { runsOnce } from "../../../src/backend/pod-rules.ts";
import { notListed, quietWaitMs, Waiting } from "../../../src/backend/waiting.ts";
import { isTokenSecret } from "../../../src/kinds/built-in.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { hasCode, isRefusal } from "../../../src/kube/errors.ts";
import { digest, fitName, hasLabels, keyOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { pods, secrets } from "../../../src/kube/resources.ts";
import type { Metadata, Pod, Secret } from "../../../src/kube/types.ts";
import { isMadeFor, sourceRecords } from "../../../src/mapping/ownership.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { liqoTokenSecretName, projectedKeys, tokenSecretName, tokenSources } from "../../../src/translate/tokens.ts";
import { bundleSources } from "../../../src/translate/trust-bundles.ts";
import { timestamp } from "../../../src/util/time.ts";
import { shadowOwning } from "./twin-pods.ts";

/** The cache holds no values of this Secret, so a digest tells whether its trust anchors are current. */
const anchorsRecord = "twinlet.dev/trust-anchors";

/** Sibling nodes keep their pods' tokens in the same namespaces. */
export function isOwnTokenSecret(secret: Secret, context: TranslationContext): boolean {
  return isTokenSecret(secret) && hasLabels(secret, nodeOwnerLabels(context));
}

/** Keeps the home tokens and trust anchors that a twin mounts in a Secret beside it, and returns when they are next due. */
export async function ensureTokens(
  pod: Pod,
  twin: Pod,
  { cache, data, context }: { cache: Cache<Secret>; data: PodData; context: TranslationContext },
): Promise<number | undefined> {
  const wanted = tokenSources(pod);
  const isAdopted = [...projectedKeys(twin, liqoTokenSecretName(pod)).keys()].some((key) => wanted.has(key));
  const ref = {
    namespace: twin.metadata.namespace ?? "",
    name: (isAdopted ? liqoTokenSecretName : tokenSecretName)(pod),
  };
  const mounted = projectedKeys(twin, ref.name);
  const state = cache.state(ref.namespace);
  if (mounted.size === 0) return undefined;
  if (state === "loading") {
    // The end of the load brings the pod back. Until then, only the reason may change.
    throw new Waiting(`the pod's tokens cannot be sent: ${notListed(cache, ref.namespace)}`, Date.now() + quietWaitMs);
  }
  cache.wake(ref.namespace);
  if (state !== "ready") throw new Refused(`the pod's tokens cannot be sent: ${state.message}`);

  const current = cache.get(ref);
  if (!current && twin.metadata.deletionTimestamp) return undefined;
  const anchors = await trustAnchors(pod, mounted, current, data);
  const anchorsDigest = anchors.size > 0 ? digest([...anchors]) : undefined;
  const nextLook = (secret: Secret): number =>
    anchorsDigest ? Math.min(dueAt(secret), Date.now() + rereadBundlesMs) : dueAt(secret);
  const complete =
    current?.metadata.ownerReferences?.[0]?.uid === ownerOf(twin).uid &&
    current?.metadata.annotations?.[anchorsRecord] === anchorsDigest &&
    [...mounted.keys()].every((key) => key in (current?.data ?? {}));
  if (current && complete && dueAt(current) > Date.now()) return nextLook(current);

  const tokens = new Map<string, Token>();
  for (const [key, source] of wanted) {
    if (!mounted.has(key)) continue;
    const token = await data.token(pod, source).catch((error: unknown) => {
      throw isRefusal(error) ? new Refused(`this cluster issued no token for the pod: ${error.message}`) : error;
    });
    tokens.set(key, token);
  }
  const secret = tokenSecret(pod, ref, ownerOf(twin), tokens, context);
  if (anchorsDigest) secret.metadata.annotations = { ...secret.metadata.annotations, [anchorsRecord]: anchorsDigest };
  for (const [key, text] of anchors) if (text !== undefined) secret.data = { ...secret.data, [key]: encoded(text) };
  const { client } = cache;
  const renew = ({ metadata: { uid } }: Secret): Promise<Secret> =>
    client.patch(secrets, ref, "merge", { ...secret, metadata: { ...secret.metadata, uid } });
  const create = (): Promise<Secret> =>
    client.create(secrets, secret).catch(async (error: unknown) => {
      const found = hasCode(error, 409) && (await client.get(secrets, ref));
      if (!found) throw error;
      if (!isMadeFor(found, pod)) throw new Refused(`the provider has a Secret ${keyOf(ref)} that is not ours`);
      return renew(found);
    });
  return nextLook(cache.assume(await (current ? renew(current) : create())));
}

/** As under a kubelet, a file that can no longer be filled stays as it was: its entry is then undefined. */
async function trustAnchors(
  pod: Pod,
  mounted: ReadonlyMap<string, string>,
  current: Secret | undefined,
  data: PodData,
): Promise<Map<string, string | undefined>> {
  const anchors = new Map<string, string | undefined>();
  for (const [key, source] of bundleSources(pod)) {
    if (!mounted.has(key)) continue;
    let cause = `no ClusterTrustBundle in this cluster matches ${source.name ?? source.signerName} as the pod asks`;
    const text = await data.trustAnchors(source).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      cause = error.message;
      return undefined;
    });
    if (text === undefined && !(key in (current?.data ?? {}))) {
      throw new Refused(`cannot fill the file ${source.path}: ${cause}`);
    }
    anchors.set(key, text);
  }
  return anchors;
}

function encoded(text: string): string {
  return Buffer.from(text).toString("base64");
}

function dueAt({ metadata }: Secret): number {
  return Date.parse(metadata.annotations?.[records.renewAt] ?? "") || 0;
}

type Owner = NonNullable<Metadata["ownerReferences"]>[number];

/** A Pod that a controller makes again needs the tokens, unless it must not run twice: without them it cannot start. */
function ownerOf(twin: Pod): Owner {
  const shadow = runsOnce(twin) ? undefined : shadowOwning(twin);
  const { apiVersion, kind } = shadow ? shadowPods : pods;
  const { name, uid = "" } = (shadow ?? twin).metadata;
  return { apiVersion, kind, name, uid };
}

function tokenSecret(
  pod: Pod,
  ref: NamespacedRef,
  owner: Owner,
  tokens: Map<string, Token>,
  context: TranslationContext,
): Secret {
  const now = Date.now();
  const lifetimeMs = Math.min(...[...tokens.values()].map(({ lifetimeSeconds }) => lifetimeSeconds * 1000));
  const renewAt = renewalTime(now, lifetimeMs);
  return {
    metadata: {
      ...ref,
      // The provider's garbage collector removes the Secret with its twin, whether or not the agent runs.
      ownerReferences: [owner],
      labels: {
        ...nodeOwnerLabels(context),
        [labels.destination]: context.providerId,
        [labels.serviceAccount]: fitName(pod.spec.serviceAccountName || "default", 63),
      },
      annotations: {
        ...sourceRecords(pod.metadata),
        [records.tokenPodName]: pod.metadata.name,
        [records.tokenPodUid]: pod.metadata.uid ?? "",
        ...(tokens.size > 0 && { [records.tokenExpiry]: timestamp(now + lifetimeMs) }),
        [records.renewAt]: timestamp(renewAt),
      },
    },
    data: Object.fromEntries([...tokens].map(([key, { value }]) => [key, encoded(value)])),
  };
}
