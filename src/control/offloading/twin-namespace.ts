import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import { labels } from "../../api/names.ts";
import { deleteDataKey, finalizers, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { shadowPods, shadowSlices } from "../../api/resources.ts";
import type { Cache } from "../../kube/cache.ts";
import type { Client } from "../../kube/client.ts";
import { isRefusal, messageOf, unless } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import * as kinds from "../../kube/resources.ts";
import type { Namespace, StringMap } from "../../kube/types.ts";
import { setFinalizer, setStatus } from "../writes.ts";
import { entryIn } from "./status.ts";

// What is the same whether the provider's controller makes twin namespaces, or the consumer's does.

/** Why a twin cannot be made, for the consumer's eyes. */
export class NoTwin extends Error {}

export interface Ground {
  /** Twins that exist, whether or not the map's status knows of them. By home namespace. */
  readonly found: StringMap;
  make(home: string, twin: string): Promise<void>;
  /** Returns whether the twin is done with. */
  remove(home: string, twin: string, deletesData: boolean): Promise<boolean>;
}

export function twinNamespace(
  map: NamespaceMap,
  home: string,
  name: string,
  consumer: string,
  podSecurity: string,
): Namespace {
  return {
    metadata: {
      name,
      labels: {
        [labels.remoteClusterId]: consumer,
        [peeringLabels.twinOf]: consumer,
        "pod-security.kubernetes.io/enforce": podSecurity,
      },
      annotations: { [peeringAnnotations.managedByMap]: keyOf(map.metadata), [peeringAnnotations.originalName]: home },
    },
  };
}

/** The home namespace that this is the twin of, if this very map made it. */
export function homeOf({ metadata }: Namespace, map: NamespaceMap, consumer: string): string | undefined {
  const { annotations = {}, labels: own = {} } = metadata;
  const isOurs =
    annotations[peeringAnnotations.managedByMap] === keyOf(map.metadata) && own[labels.remoteClusterId] === consumer;
  return isOurs ? annotations[peeringAnnotations.originalName] : undefined;
}

export async function holdsData(client: Client, namespace: string): Promise<boolean> {
  return (await client.list(kinds.volumeClaims, { namespace, metadataOnly: true })).some(
    ({ metadata }) => !metadata.deletionTimestamp,
  );
}

/** Deletes the twin, or if it holds data, empties it of all else and returns "kept". */
export async function retire(client: Client, twin: Namespace, deletesData: boolean): Promise<"going" | "kept"> {
  const { name: namespace, uid, deletionTimestamp } = twin.metadata;
  if (deletionTimestamp) return "going";
  if (deletesData || !(await holdsData(client, namespace))) {
    await client.delete(kinds.namespaces, twin);
    return "going";
  }
  const { pods, ingresses, endpointSlices, services, secrets, configMaps } = kinds;
  for (const resource of [shadowPods, pods, ingresses, shadowSlices, endpointSlices, services, secrets, configMaps]) {
    const labelSelector = resource === shadowPods || resource === pods ? undefined : labels.origin;
    await unless(
      client.transport.send({ method: "DELETE", path: kinds.pathOf(resource, { namespace }, { labelSelector }) }),
      403,
      404,
    );
  }
  await client.patch(kinds.namespaces, twin.metadata, "merge", {
    metadata: { uid, labels: { [peeringLabels.keptForData]: "true" } },
  });
  return "kept";
}

/** Brings the twins in line with the map, and says in its status how they are. Returns whether any is unsettled. */
export async function syncTwins(
  maps: Cache<NamespaceMap>,
  listed: NamespaceMap,
  ground: Ground,
  refusal?: string,
): Promise<boolean> {
  const map = await setFinalizer(maps, listed, finalizers.map, true);
  const { metadata, spec, status } = map;
  const desired = metadata.deletionTimestamp ? {} : (spec?.desiredMapping ?? {});
  let failure: unknown;
  const settle = async (home: string): Promise<TwinNamespace | undefined> => {
    const [wanted, before] = [entryIn(desired, home), entryIn(status?.currentMapping, home)];
    const present = entryIn(ground.found, home) ?? before?.remoteNamespace;
    try {
      if (present && (present !== wanted || refusal)) {
        const deletesData = metadata.annotations?.[deleteDataKey(home)] === "true";
        if (!(await ground.remove(home, present, deletesData)))
          return { remoteNamespace: present, phase: "Terminating", message: refusal };
      }
      if (wanted === undefined) return undefined;
      if (refusal) throw new NoTwin(refusal);
      await ground.make(home, wanted);
      return { remoteNamespace: wanted, phase: "Accepted" };
    } catch (error) {
      if (!(error instanceof NoTwin)) failure = error;
      // A passing fault does not take a twin away from its pods.
      if (!(error instanceof NoTwin) && before?.phase === "Accepted" && before.remoteNamespace === wanted)
        return before;
      if (wanted === undefined) return { remoteNamespace: present, phase: "Terminating", message: messageOf(error) };
      const isVerdict = error instanceof NoTwin || isRefusal(error);
      return {
        remoteNamespace: wanted,
        phase: isVerdict ? "CreationLoopBackOff" : before?.phase,
        message: messageOf(error),
      };
    }
  };
  const homes = Object.keys({ ...desired, ...status?.currentMapping, ...ground.found });
  const entries = (await Promise.all(homes.map(async (home) => [home, await settle(home)] as const))).flatMap(
    ([home, entry]) => (entry ? [[home, entry] as const] : []),
  );
  // The spec may have moved on meanwhile, and that does not make this status wrong.
  const latest = maps.get(metadata);
  if (latest?.metadata.uid !== metadata.uid || !latest) return false;
  const written = await setStatus(maps, latest, { currentMapping: Object.fromEntries(entries) });
  if (metadata.deletionTimestamp && entries.length === 0) await setFinalizer(maps, written, finalizers.map, false);
  if (failure) throw failure as Error;
  return entries.some(([, { phase }]) => phase !== "Accepted");
}
