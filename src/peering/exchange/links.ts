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
import type { PeeringContext, Caches } from "../context.ts";
import { isDead, isLink, linkIn, peerOf, tenantIn, virtualNodesIn } from "../peers.ts";
import { phasesOf, type Replicable } from "./kind.ts";
import { Link } from "./link.ts";

const itsNamespace = ({ metadata }: KubeObject): Keys => ({ name: metadata.namespace ?? "" });

/** Runs one Link for each tenant namespace that holds a control plane's kubeconfig. */
export class Links {
  readonly #context: PeeringContext;
  readonly #running = new Map<string, Link>();
  readonly #listeners: ((namespace: string) => void)[] = [];
  readonly #controller: Controller;

  constructor(context: PeeringContext) {
    const { caches } = (this.#context = context);
    this.#controller = startController(context, {
      name: "links",
      for: caches.namespaces,
      watches: [
        ...[caches.secrets, caches.tenants, caches.virtualNodes].map((cache) => watch<KubeObject>(cache, itsNamespace)),
        ...builtInSources(caches).map((cache) =>
          watch(cache, (source) => !!source.metadata.deletionTimestamp && itsNamespace(source)),
        ),
        watch(caches.peers, ({ status }) => ({ name: status?.tenantNamespace?.local ?? "" })),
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
    const { caches, recorder } = this.#context;
    if (!namespace) return;
    const secret = linkIn(caches, namespace);
    try {
      if (secret) this.#follow(namespace, secret);
      else this.#set(namespace, undefined);
    } catch (error) {
      if (!secret || !(error instanceof InputError)) throw error;
      recorder.record(secrets, secret, warning("InvalidKubeconfig", error.message));
    }
    const link = this.#running.get(namespace);
    // Nothing can remove a replica now. A later link would, on finding it without a source.
    if (!secret || isDead(caches, peerOf(caches, { namespace })))
      await abandonReplicas(link?.sources ?? builtInSources(caches), namespace);
    for (const each of caches.secrets.list(namespace).filter(isLink)) {
      const isNeeded = each === secret && !!link && (!each.metadata.deletionTimestamp || link.isNeeded());
      await setFinalizer(caches.secrets, each, finalizers.link, isNeeded);
    }
  }

  #follow(namespace: string, secret: Secret): void {
    const { caches, settings } = this.#context;
    const remote = secret.metadata.annotations?.[peeringAnnotations.remoteTenantNamespace] ?? "";
    if (!isDnsLabel(remote))
      throw new InputError(
        `annotate this Secret with ${peeringAnnotations.remoteTenantNamespace}=<this cluster's tenant namespace on the provider>`,
      );
    const config = kubeconfigIn({ namespace, name: secret.metadata.name }, secret, settings.allowedCommands);
    const state = {
      homeId: settings.clusterId,
      peerId: peerOf(caches, { namespace }) ?? "",
      mapping: new Mapping([[namespace, remote]]),
      phases: phasesOf(virtualNodesIn(caches, namespace).length > 0, !!tenantIn(caches, namespace)),
    };
    const link = this.#running.get(namespace);
    if (link?.state.value.peerId !== state.peerId) {
      return this.#set(
        namespace,
        new Link(this.#context, state, config, () => this.#controller.enqueue({ name: namespace })),
      );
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

function builtInSources({ maps, slices, renews }: Caches): Cache<Replicable>[] {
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
