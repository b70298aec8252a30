import { ingressKind } from "../../../src/kinds/ingress.ts";
import { isTokenSecret, secret, secretKind } from "../../../src/kinds/secret.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { watchEvents, type Keys } from "../../../src/kube/controller.ts";
import type { Ref } from "../../../src/kube/objects.ts";
import { secrets } from "../../../src/kube/resources.ts";
import type { Ingress, KubeObject, Secret } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import { tlsSecretsOf } from "../../../src/translate/ingress.ts";
import { podRefusal, staysHome } from "../../../src/translate/pod-checks.ts";
import { listen, onAbort } from "../../../src/util/signals.ts";
import type { Outgoing, ReflectingKind, RunningKind } from "./outgoing.ts";
import { copiedDependency } from "./pod-dependencies.ts";

interface SecretUser {
  readonly has?: (secret: Ref) => boolean;
  /** While it is, a Secret that has a copy keeps it. */
  readonly isLoading: (namespace: string | undefined) => boolean;
}

/** The kinds whose objects refer to Secrets. Under the policy `Referenced`, they decide which Secrets are copied. */
export class SecretUsers {
  readonly #users = new Set<SecretUser>();
  readonly #listeners = new Set<(secrets: Keys) => void>();

  add(user: SecretUser, until?: AbortSignal): void {
    this.#users.add(user);
    if (until) onAbort(until, () => this.#users.delete(user));
  }

  /** Follows the Secrets that the objects of a cache name. */
  track<T extends KubeObject>(
    cache: Pick<Cache<T>, "list" | "onChange" | "onNamespaceDropped" | "state" | "onState">,
    namesIn: (object: T) => Iterable<string>,
    until?: AbortSignal,
  ): void {
    const announce = (keys: Keys): void => this.#listeners.forEach((listener) => listener(keys));
    const count = new ReferenceCount(cache, namesIn, announce, until);
    cache.onState((namespace) => announce({ allIn: namespace }), until);
    this.add({ has: (ref) => count.has(ref), isLoading: (namespace) => cache.state(namespace) === "loading" }, until);
  }

  needs(ref: Ref, hasCopy: () => boolean): boolean {
    return [...this.#users].some(({ has, isLoading }) => has?.(ref) || (isLoading(ref.namespace) && hasCopy()));
  }

  onChange(listener: (secrets: Keys) => void, until: AbortSignal): void {
    listen(this.#listeners, listener, until);
  }
}

/** Our Secrets on the provider. It runs even if none is copied, because pods' tokens are among them. */
export function watchTwinSecrets(outgoing: Outgoing): Cache<Secret> {
  const cache = outgoing.twinCache(secrets, { transform: withoutTokens });
  outgoing.options.translation.follow(({ mapping }) => cache.setNamespaces(mapping.targetNamespaces));
  return cache;
}

export function reflectSecrets(
  outgoing: Outgoing,
  target: Cache<Secret>,
  users: SecretUsers,
  ingresses: Cache<Ingress> | undefined,
): RunningKind {
  const { homePods, kinds, translation } = outgoing.options;
  const { wanted } = ingressKind(kinds.ingress.policy, translation.value.classes);
  users.track(homePods, (pod) => (staysHome(pod) || podRefusal(pod) ? [] : referencesOf(pod.spec).secrets));
  if (ingresses) users.track(ingresses, (each) => (wanted(each) ? tlsSecretsOf(each) : []));
  const isReferenced = ({ metadata }: KubeObject): boolean =>
    users.needs(metadata, () => !!running.reflection.twinOf(metadata));
  const running: ReflectingKind<Secret> = outgoing.reflect(
    {
      ...outgoing.underPolicy(secrets, kinds.secret.policy, (policy) => secretKind(policy, isReferenced)),
      isLoaded: (namespace) => ingresses?.state(namespace) !== "loading",
    },
    {
      source: outgoing.homeCache(secrets, { metadataOnly: true }),
      target,
      workers: kinds.secret.workers,
      related: ingresses,
      watches: () => [watchEvents(users, (keys: Keys) => keys)],
    },
  );
  return { ...running, dependency: copiedDependency(outgoing.options, secret, running) };
}

/** Which keys a token Secret has is all that we need to know of it. */
function withoutTokens(stored: Secret): Secret {
  if (!isTokenSecret(stored)) return stored;
  return {
    metadata: stored.metadata,
    data: Object.fromEntries(Object.keys(stored.data ?? {}).map((key) => [key, ""])),
  };
}
