import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, type TestContext } from "vitest";
import { parse } from "yaml";
import { startAgent, type Agent } from "./agent.ts";
import { consumer, provider } from "./beds.ts";
import { ApiError, type Cluster } from "./cluster.ts";
import { eventuallyFinds } from "./eventually.ts";
import { shippedRole } from "./identity.ts";
import { uniqueName } from "./names.ts";

export const claims = "persistentvolumeclaims";
export const volumes = "persistentvolumes";

/** Classes on both clusters, and a provisioner and resizer for the provider's. Call it outside the tests. */
export function useStorage() {
  const id = uniqueName("storage");
  const storage = {
    home: { waiting: `${id}-waiting`, immediate: `${id}-immediate`, retained: `${id}-retained` },
    provider: { waiting: `${id}-real-waiting`, immediate: `${id}-real`, fixed: `${id}-real-fixed` },
    /** For an agent that offers storage, by default on a provider that no other agent knows. */
    flags: (providerId = uniqueName("provider")) => [
      `--remote-real-storage-class-name=${id}-real`,
      `--foreign-cluster-id=${providerId}`,
    ],
  };
  const shipped = parse(readFileSync(new URL("../../manifests/storage-class.yaml", import.meta.url), "utf8"));
  const aClass = (name: string, fields = {}) => ({ ...shipped, metadata: { name }, ...fields });
  const immediate = { volumeBindingMode: "Immediate" };
  const real = { provisioner: "test.twinlet.dev/folder" };
  let isRunning = true;
  let provisioner: Promise<void>;

  beforeAll(async () => {
    await Promise.all([
      consumer.create(aClass(storage.home.waiting)),
      consumer.create(aClass(storage.home.immediate, immediate)),
      consumer.create(aClass(storage.home.retained, { ...immediate, reclaimPolicy: "Retain" })),
      provider.create(aClass(storage.provider.waiting, real)),
      provider.create(aClass(storage.provider.immediate, { ...real, ...immediate })),
      provider.create(aClass(storage.provider.fixed, { ...real, ...immediate, allowVolumeExpansion: false })),
    ]);
    provisioner = (async () => {
      for (; isRunning; await sleep(300)) {
        for (const claim of await provider.list(claims)) {
          const name = claim.spec.storageClassName;
          if (!Object.values(storage.provider).includes(name)) continue;
          if (name === storage.provider.waiting && !claim.metadata.annotations?.[selectedNode]) continue;
          await serve(claim).catch(ignoreRace);
        }
      }
    })();
  });

  afterAll(async () => {
    isRunning = false;
    await provisioner;
    for (const cluster of [consumer, provider]) {
      for (const { metadata, spec } of await cluster.list(volumes)) {
        if (!spec.storageClassName?.startsWith(id)) continue;
        await forceDelete(cluster, volumes, metadata.name);
      }
    }
    for (const name of Object.values(storage.home)) await consumer.delete("storageclasses", name);
    for (const name of Object.values(storage.provider)) await provider.delete("storageclasses", name);
  });
  return storage;
}

export const selectedNode = "volume.kubernetes.io/selected-node";

/** Gives a claim a folder in the bed, or the larger size that it asks for. */
async function serve({ metadata: { namespace, name, uid }, spec, status }) {
  const capacity = spec.resources.requests;
  if (!spec.volumeName) {
    const { accessModes, storageClassName } = spec;
    const hostPath = { path: provider.bed.path("volumes", uid), type: "DirectoryOrCreate" };
    await provider.create({
      apiVersion: "v1",
      kind: "PersistentVolume",
      metadata: { name: `pvc-${uid}` },
      spec: { accessModes, storageClassName, capacity, hostPath, claimRef: { namespace, name, uid } },
    });
  } else if (status.phase === "Bound" && status.capacity.storage !== capacity.storage) {
    await provider.patch(volumes, spec.volumeName, { spec: { capacity } });
    await provider.in(namespace).patch(claims, `${name}/status`, { status: { capacity } });
  }
}

function ignoreRace(error: unknown) {
  if (!(error instanceof ApiError && [404, 409].includes(error.status))) throw error;
}

/** Deletes an object whatever its finalizers. */
export async function forceDelete(cluster: Cluster, plural: string, name: string) {
  await cluster.delete(plural, name);
  await cluster.patch(plural, name, { metadata: { finalizers: null } }).catch(ignoreRace);
}

export function aClaim(name: string, storageClassName: string, metadata = {}, spec = {}) {
  return {
    apiVersion: "v1",
    kind: "PersistentVolumeClaim",
    metadata: { name, ...metadata },
    spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } }, storageClassName, ...spec },
  };
}

export function anEphemeralVolume(className: string) {
  return { name: "data", ephemeral: { volumeClaimTemplate: { spec: aClaim("", className).spec } } };
}

export const dataMount = { volumeMounts: [{ name: "data", mountPath: "/data" }] };

export function mounting(claimName: string) {
  return { volumes: [{ name: "data", persistentVolumeClaim: { claimName } }] };
}

export function isBound({ status }) {
  return status.phase === "Bound";
}

/** Makes a claim of an Immediate class, and returns once both sides are bound and the volume records that. */
export async function bindClaim(pair: { home: Cluster; twin: Cluster }, name: string, className: string, metadata?) {
  await pair.home.create(aClaim(name, className, metadata));
  const volume: string = (await pair.home.waitFor(claims, name, isBound)).spec.volumeName;
  const record = await eventuallyFinds(async () => {
    const found = JSON.parse((await consumer.get(volumes, volume)).metadata.annotations["twinlet.dev/claim"]);
    return found.made && found;
  });
  return { volume, twin: await pair.twin.waitFor(claims, record.name, isBound) };
}

/** Returns once a claim has been made and reclaimed, and so all that waited in the agent's queues is done. */
export async function passClaimMarker(pair: { home: Cluster; twin: Cluster }, className: string) {
  const name = uniqueName("marker");
  const { volume } = await bindClaim(pair, name, className);
  await pair.home.delete(claims, name);
  await consumer.waitForDeletion(volumes, volume);
}

/** Of the claims that nobody has deleted. */
export async function claimNames(namespace: Cluster) {
  return (await namespace.list(claims)).flatMap(({ metadata }) => (metadata.deletionTimestamp ? [] : metadata.name));
}

export function waitForWarning(cluster: Cluster, name: string, reason: string, text: string) {
  return eventuallyFinds(async () => {
    const events = await cluster.events(name);
    const found = events.find((event) => event.reason === reason && event.message.includes(text));
    if (found) return found;
    throw new Error(`${name} has only: ${events.map((event) => `${event.reason}: ${event.message}`).join("\n")}`);
  });
}

/** A second node for the first one's home namespace, with a twin namespace of its own unless one is given. */
export async function startBeside(context: TestContext, first: Agent, flags: string[], twin?: Cluster) {
  const agent = await startAgent(context, { direct: false, start: false });
  if (twin)
    await agent.identities.provider.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), twin.namespace);
  const map = `${first.home.namespace}=${(twin ?? agent.twin).namespace}`;
  await agent.start({ flags: ["--foreign-kubeconfig", agent.kubeconfigs.provider, "--map", map, ...flags] });
  return agent;
}
