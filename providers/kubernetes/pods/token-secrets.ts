import { labels, records } from "../../../src/api/names.ts";
import { shadowPods } from "../../../src/api/resources.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { runsOnce } from "../../../src/backend/pod-rules.ts";
import {
  fileSourcesOf,
  longestRenewalMs,
  NoTrustBundle,
  rereadBundlesMs,
  type FileSource,
  type FilledFile,
  type ProjectedVolumes,
} from "../../../src/backend/projected-volumes.ts";
import { notListed, Waiting } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { hasCode, isRefusal } from "../../../src/kube/errors.ts";
import { digest, fitName, keyOf } from "../../../src/kube/objects.ts";
import { pods, secrets } from "../../../src/kube/resources.ts";
import type { Metadata, Pod, Secret } from "../../../src/kube/types.ts";
import { isMadeFor, sourceRecords } from "../../../src/mapping/ownership.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { liqoTokenSecretName, projectedKeys, tokenKey, tokenSecretName } from "../../../src/translate/tokens.ts";
import { timestamp } from "../../../src/util/time.ts";
import { shadowOwning } from "./twin-pods.ts";

/** The cache holds no values of a token Secret, so a digest tells whether its trust anchors are current. */
const anchorsRecord = "twinlet.dev/trust-anchors";

const secretKey = (file: FileSource): string => tokenKey(file.volume, file);

/** Keeps the tokens and trust anchors that a twin mounts in a Secret beside it. Returns when they are next due. */
export async function ensureTokenSecret(
  pod: Pod,
  twin: Pod,
  { cache, volumes, context }: { cache: Cache<Secret>; volumes: ProjectedVolumes; context: TranslationContext },
): Promise<number | undefined> {
  const sources = fileSourcesOf(pod);
  const liqoKeys = projectedKeys(twin, liqoTokenSecretName(pod));
  const isAdopted = sources.some((file) => file.token && liqoKeys.has(secretKey(file)));
  const namespace = twin.metadata.namespace ?? "";
  const name = isAdopted ? liqoTokenSecretName(pod) : tokenSecretName(pod, context);
  const mountedKeys = projectedKeys(twin, name);
  if (mountedKeys.size === 0) return undefined;
  requireLoaded(cache, namespace);
  const current = cache.get({ namespace, name });
  if (!current && twin.metadata.deletionTimestamp) return undefined;

  const isStored = (key: string): boolean => key in (current?.data ?? {});
  const fill = (files: FileSource[]): Promise<FilledFile[]> =>
    volumes.refresh(pod, files, [], (error, file) => {
      if (!isRefusal(error) && !(error instanceof NoTrustBundle)) throw error;
      if (file.token) throw new Refused(`this cluster issued no token for the pod: ${error.message}`);
      // A stored bundle stays as it is, since the merge patch leaves its key out.
      if (!isStored(secretKey(file))) throw new Refused(`cannot fill the file ${file.path}: ${error.message}`);
    });
  const mounted = sources.filter((file) => mountedKeys.has(secretKey(file)));
  const bundleSources = mounted.filter((file) => file.bundle);
  const bundles = await fill(bundleSources);
  const anchors = bundleSources
    .map(secretKey)
    .map((key) => [key, bundles.find((file) => secretKey(file) === key)?.content]);
  const anchorsDigest = anchors.length > 0 ? digest(anchors) : undefined;
  const dueAt = (secret: Secret): number =>
    Math.min(renewAtOf(secret), anchorsDigest ? Date.now() + rereadBundlesMs : Infinity);

  const owner = ownerFor(twin);
  const isComplete =
    current?.metadata.ownerReferences?.[0]?.uid === owner.uid &&
    current.metadata.annotations?.[anchorsRecord] === anchorsDigest &&
    [...mountedKeys.keys()].every(isStored);
  if (isComplete && renewAtOf(current) > Date.now()) return dueAt(current);

  const tokens = await fill(mounted.filter((file) => file.token));
  const secret: Secret = {
    metadata: {
      namespace,
      name,
      // The provider's garbage collector deletes the Secret with its twin, whether or not the agent runs.
      ownerReferences: [owner],
      ...tokenMetadata(pod, tokens, anchorsDigest, context),
    },
    data: Object.fromEntries(
      [...tokens, ...bundles].map((file) => [secretKey(file), Buffer.from(file.content).toString("base64")]),
    ),
  };
  return dueAt(cache.assume(await writeSecret(cache, secret, current, pod)));
}

function requireLoaded(cache: Cache<Secret>, namespace: string): void {
  const state = cache.state(namespace);
  if (state === "loading") throw new Waiting(`the pod's tokens cannot be sent: ${notListed(cache, namespace)}`);
  cache.wake(namespace);
  if (state !== "ready") throw new Refused(`the pod's tokens cannot be sent: ${state.message}`);
}

async function writeSecret(
  { client }: Cache<Secret>,
  secret: Secret,
  current: Secret | undefined,
  pod: Pod,
): Promise<Secret> {
  const { metadata } = secret;
  const patch = ({ metadata: { uid } }: Secret): Promise<Secret> =>
    client.patch(secrets, metadata, "merge", { ...secret, metadata: { ...metadata, uid } });
  if (current) return patch(current);
  return client.create(secrets, secret).catch(async (error: unknown) => {
    const found = hasCode(error, 409) && (await client.get(secrets, metadata));
    if (!found) throw error;
    if (!isMadeFor(found, pod)) throw new Refused(`the provider has a Secret ${keyOf(metadata)} that is not ours`);
    return patch(found);
  });
}

function renewAtOf({ metadata }: Secret): number {
  return Date.parse(metadata.annotations?.[records.renewAt] ?? "") || 0;
}

/**
 * A ShadowPod owns the Secret, so that a Pod which its controller creates again has the tokens. If the pod must not
 * run twice, the Pod owns it: a second Pod then cannot start.
 */
function ownerFor(twin: Pod): NonNullable<Metadata["ownerReferences"]>[number] {
  const shadow = runsOnce(twin) ? undefined : shadowOwning(twin);
  const { apiVersion, kind } = shadow ? shadowPods : pods;
  const { name, uid = "" } = (shadow ?? twin).metadata;
  return { apiVersion, kind, name, uid };
}

function tokenMetadata(
  { metadata, spec }: Pod,
  tokens: readonly FilledFile[],
  anchorsDigest: string | undefined,
  context: TranslationContext,
): Pick<Metadata, "labels" | "annotations"> {
  const expiresAt = Math.min(...tokens.map((token) => token.expiresAt ?? Infinity));
  const renewAt = Math.min(Date.now() + longestRenewalMs, ...tokens.map((token) => token.refreshAt));
  return {
    labels: {
      ...nodeOwnerLabels(context),
      [labels.destination]: context.providerId,
      [labels.serviceAccount]: fitName(spec.serviceAccountName || "default", 63),
    },
    annotations: {
      ...sourceRecords(metadata),
      [records.tokenPodName]: metadata.name,
      [records.tokenPodUid]: metadata.uid ?? "",
      ...(tokens.length > 0 && { [records.tokenExpiry]: timestamp(expiresAt) }),
      [records.renewAt]: timestamp(renewAt),
      ...(anchorsDigest && { [anchorsRecord]: anchorsDigest }),
    },
  };
}
