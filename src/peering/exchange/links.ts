import { finalizers, peeringAnnotations } from "../../api/peering-names.ts";
import type { Cache } from "../../kube/cache.ts";
import { kubeconfigIn } from "../../kube/config/secret-kubeconfig.ts";
import { startController, watch, type Controller, type Keys } from "../../kube/controller.ts";
import { warning } from "../../kube/recorder.ts";
import { secrets } from "../../kube/resources.ts";
import { setFinalizer } from "../../kube/status.ts";
import type { KubeObject, Secret } from "../../kube/types.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { Mapping } from "../../mapping/mapping.ts";
import { InputError } from "../../util/errors.ts";
import { isDead, isLink, linkIn, peerOf, tenantIn, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { phasesOf, type Replicable } from "./kind.ts";
import { Link } from "./link.ts";

const itsNamespace = ({ metadata }: KubeObject): Keys => ({ name: metadata.namespace ?? "" });

/** Runs one Link for each tenant namespace that holds a control plane's kubeconfig. */
export class Links {
  readonly #plane: Plane;
  readonly #running = new Map<string, Link>();
  readonly #listeners: ((namespace: string) => void)[] = [];
  readonly #loop: Controller;

  constructor(plane: Plane) {
    const { world } = (this.#plane = plane);
    this.#loop = startController(plane, {
      name: "links",
      for: world.namespaces,
      watches: [
        ...[world.secrets, world.tenants, world.virtualNodes].map((cache) => watch<KubeObject>(cache, itsNamespace)),
        ...builtInSources(world).map((cache) =>
          watch(cache, (source) => !!source.metadata.deletionTimestamp && itsNamespace(source)),
        ),
        watch(world.peers, ({ status }) => ({ name: status?.tenantNamespace?.local ?? "" })),
      ],
      reconcile: ({ name }) => this.#reconcile(name),
    });
  }

  get(namespace: string): Link | undefined {
    return this.#running.get(namespace);
  }

  onChange(listener: (namespace: string) => void): void {
    this.#listeners.push(listener);
  }

  async #reconcile(namespace: string): Promise<void> {
    const { world, recorder } = this.#plane;
    if (!namespace) return;
    const secret = linkIn(world, namespace);
    try {
      if (secret) this.#follow(namespace, secret);
      else this.#set(namespace, undefined);
    } catch (error) {
      if (!secret || !(error instanceof InputError)) throw error;
      recorder.record(secrets, secret, warning("InvalidKubeconfig", error.message));
    }
    const link = this.#running.get(namespace);
    // Nothing can remove a replica now. A later link would, on finding it without a source.
    if (!secret || isDead(world, peerOf(world, { namespace })))
      await abandonReplicas(link?.sources ?? builtInSources(world), namespace);
    for (const each of world.secrets.list(namespace).filter(isLink)) {
      const isNeeded = each === secret && !!link && (!each.metadata.deletionTimestamp || link.isNeeded());
      await setFinalizer(world.secrets, each, finalizers.link, isNeeded);
    }
  }

  #follow(namespace: string, secret: Secret): void {
    const { world, settings } = this.#plane;
    const remote = secret.metadata.annotations?.[peeringAnnotations.remoteTenantNamespace] ?? "";
    if (!isDnsLabel(remote))
      throw new InputError(
        `annotate this Secret with ${peeringAnnotations.remoteTenantNamespace}=<this cluster's tenant namespace on the provider>`,
      );
    const config = kubeconfigIn({ namespace, name: secret.metadata.name }, secret, settings.allowedCommands);
    const state = {
      homeId: settings.clusterId,
      peerId: peerOf(world, { namespace }) ?? "",
      mapping: new Mapping([[namespace, remote]]),
      phases: phasesOf(virtualNodesIn(world, namespace).length > 0, !!tenantIn(world, namespace)),
    };
    const link = this.#running.get(namespace);
    if (link?.state.value.peerId !== state.peerId) {
      return this.#set(namespace, new Link(this.#plane, state, config, () => this.#loop.enqueue({ name: namespace })));
    }
    link.config = config;
    link.state.set(state);
  }

  #set(namespace: string, link: Link | undefined): void {
    if (!link && !this.#running.has(namespace)) return;
    this.#running.get(namespace)?.stop();
    if (link) this.#running.set(namespace, link);
    else this.#running.delete(namespace);
    for (const listener of this.#listeners) listener(namespace);
  }
}

function builtInSources({ maps, slices, renews }: World): Cache<Replicable>[] {
  return [maps, slices, renews] as unknown as Cache<Replicable>[];
}

/** Removes our finalizer from the sources that are being deleted, without waiting for the peer. */
async function abandonReplicas(sources: readonly Cache<Replicable>[], namespace: string): Promise<void> {
  for (const cache of sources) {
    for (const object of cache.list(namespace)) {
      if (object.metadata.deletionTimestamp) await setFinalizer(cache, object, finalizers.replica, false);
    }
  }
}
