import { records } from "../api/names.ts";
import { replicaLabels } from "../api/replicator-names.ts";
import type { Replicator, SecretNames } from "../api/replicator.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { fieldManager } from "../kube/ensure.ts";
import { digest, fitName, isContained, keyOf, type NamespacedRef } from "../kube/objects.ts";
import { secrets } from "../kube/resources.ts";
import type { Secret, StringMap } from "../kube/types.ts";
import { NameTaken } from "../reflect/copies.ts";
import { renewed } from "./certificates.ts";
import { hostsOf } from "./render.ts";

const plainNames = { server: "ca-secret", client: "cli-secret" };

/** Each Replicator's authority, in a Secret that never leaves the controller's namespace, and the names of its copies. */
export class Authorities {
  readonly cache: Cache<Secret>;
  readonly #namespace: string;
  readonly #lifetimeMs: number;
  /** Secrets that have been verified, so that a reconcile need not check three signatures each time. */
  readonly #checked = new WeakMap<Secret, { hosts: string; renewAt: number }>();
  /** By Replicator: the namespace in which it was given plumber's Secret names, until its status records that. */
  readonly #plain = new Map<string, string>();

  constructor(primary: Cluster, namespace: string, lifetimeMs: number) {
    this.cache = new Cache(primary, secrets, { namespace, labelSelector: replicaLabels.authority }).start();
    this.#namespace = namespace;
    this.#lifetimeMs = lifetimeMs;
  }

  /** The Secret's data, once it is good for this Replicator's hosts. */
  certificatesOf(replicator: Replicator): StringMap | undefined {
    const secret = this.cache.get(this.#ref(replicator));
    return secret && this.#checked.get(secret)?.hosts === digest(hostsOf(replicator)) ? secret.data : undefined;
  }

  /** Issues or renews the Replicator's certificates. Returns the time of the next renewal. */
  async ensure(replicator: Replicator): Promise<number> {
    const { name } = replicator.metadata;
    const [ref, hosts, now] = [this.#ref(replicator), hostsOf(replicator), Date.now()];
    const cached = this.cache.get(ref);
    const checked = cached && this.#checked.get(cached);
    if (checked?.hosts === digest(hosts) && now < checked.renewAt) return checked.renewAt;

    let secret = cached ?? (await this.#unlabelled(ref, name));
    const order = { replicator: name, hosts, lifetimeMs: this.#lifetimeMs, now };
    const { files, renewAt } = renewed(recoded(secret?.data, "base64", "utf8"), order);
    const data = recoded(files, "utf8", "base64");
    if (!secret || !cached || !isContained(data, secret.data)) {
      const labels = { [replicaLabels.authority]: fitName(name, 63) };
      const wanted = { metadata: { ...ref, labels, annotations: { [records.sourceName]: name } }, data };
      const written = await this.cache.client.apply(secrets, wanted, fieldManager, secret?.metadata.resourceVersion);
      // `#checked` is keyed by the cached object, which is not our reply if the watch delivered the write first.
      secret = this.cache.get(this.cache.assume(written).metadata);
      if (!secret || !isContained(data, secret.data)) return now;
    }
    this.#checked.set(secret, { hosts: digest(hosts), renewAt });
    return renewAt;
  }

  async drop(replicator: Replicator): Promise<void> {
    this.#plain.delete(replicator.metadata.name);
    const secret = this.cache.get(this.#ref(replicator));
    if (secret) await this.cache.delete(secret);
  }

  /** Chooses the names of the TLS Secrets, once. The first Replicator in a namespace gets plumber's names. */
  namesFor(replicator: Replicator, all: () => Replicator[]): SecretNames | undefined {
    const { metadata, spec, status } = replicator;
    const namespace = spec.replicationNamespace;
    if (spec.ingressSecureEnabled && status?.secrets?.namespace === namespace) return status.secrets;
    this.#plain.delete(metadata.name);
    if (!spec.ingressSecureEnabled) return undefined;

    const isFirst = (other: Replicator): boolean => {
      if (other.metadata.name === metadata.name || !other.spec.ingressSecureEnabled) return false;
      if (other.spec.replicationNamespace !== namespace) return false;
      if (other.status?.secrets?.namespace === namespace) return other.status.secrets.server === plainNames.server;
      const isOlder = (other.metadata.creationTimestamp ?? "") < (metadata.creationTimestamp ?? "");
      return isOlder || this.#plain.get(other.metadata.name) === namespace;
    };
    const derived = (suffix: string): string => `${fitName(metadata.name, 240)}-${suffix}`;
    if (all().some(isFirst))
      return { namespace, server: derived(plainNames.server), client: derived(plainNames.client) };
    this.#plain.set(metadata.name, namespace);
    return { namespace, ...plainNames };
  }

  /** An authority that has lost its label is hidden from the cache, yet its clients still rely on it. */
  async #unlabelled(ref: NamespacedRef, replicator: string): Promise<Secret | undefined> {
    const secret = await this.cache.client.get(secrets, ref);
    if (!secret || secret.metadata.annotations?.[records.sourceName] === replicator) return secret;
    throw new NameTaken(`the authority belongs in the Secret ${keyOf(ref)}, which is somebody else's`);
  }

  #ref({ metadata }: Replicator): NamespacedRef {
    return { namespace: this.#namespace, name: fitName(`replicator-authority-${metadata.name}`, 253) };
  }
}

function recoded(data: StringMap | undefined, from: BufferEncoding, to: BufferEncoding): StringMap {
  return Object.fromEntries(
    Object.entries(data ?? {}).map(([key, text]) => [key, Buffer.from(text, from).toString(to)]),
  );
}
