import { labels, records } from "../../../src/api/names.ts";
import { nameOf } from "../../../src/api/sync-rules.ts";
import { homeRefOf } from "../../../src/custom-resources/import-mappings.ts";
import { referencesIn } from "../../../src/custom-resources/patches.ts";
import { imported, importLabels, type Custom, type SyncContext } from "../../../src/custom-resources/translate.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { keyOf, refOf, selectorOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { groupOf } from "../../../src/kube/resources.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import type { Mapping } from "../../../src/mapping/mapping.ts";
import { classify } from "../../../src/mapping/ownership.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import type { Reflection } from "../../../src/reflect/engine.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { Served } from "./definition.ts";
import type { Export } from "./exports.ts";
import { mayComeHome, readOnly } from "./imports.ts";
import { bringHome, type Scope } from "./scope.ts";

// A copy and an object that was made for it are linked by a tie that both can name: the object's own kind and name,
// the copy's UID, or the name of a Certificate.

function tiesOfCopy({ resource, rule }: Export, copy: Custom, mapping: Mapping): (string | NamespacedRef)[] {
  const { name, uid } = copy.metadata;
  if (classify(copy, { resource, mapping }) !== "ours") return [];
  const isCertificate = resource.kind === "Certificate" && /(^|\.)cert-manager\.io$/.test(rule.group);
  return [
    `owner ${uid}`,
    ...(isCertificate ? [`certificate ${name}`] : []),
    ...referencesIn(copy, rule.patches).map((each) => ({
      namespace: each.namespace,
      name: `${each.kind}.${each.group} ${each.name}`,
    })),
  ];
}

function tiesOfMade({ apiVersion, kind }: Resource, { metadata }: KubeObject): string[] {
  const certificate = kind === "Secret" && metadata.annotations?.["cert-manager.io/certificate-name"];
  const owners = (metadata.ownerReferences ?? []).map(({ uid }) => `owner ${uid}`);
  return [
    `${kind}.${groupOf(apiVersion)} ${metadata.name}`,
    ...owners,
    ...(certificate ? [`certificate ${certificate}`] : []),
  ];
}

interface ImportedKind {
  readonly source: Cache<Custom>;
  readonly ties: ReferenceCount<Custom>;
  readonly reflection: Reflection<Custom, Custom, SyncContext>;
  readonly enqueueImported: () => void;
  /** Records another claimant, if the one on record has gone. */
  readonly handOver: (made: NamespacedRef) => void;
}

/** Brings home what the provider makes for the copies of custom resources, from twin namespaces only. */
export class MadeObjects {
  /** By the name of their CRD. */
  readonly #exports = new Map<string, Export & { ties: ReferenceCount<Custom> }>();
  readonly #imports = new Set<ImportedKind>();

  /** From now on, objects may be made for this kind's copies. */
  addClaimant({ signal, translation }: Scope, running: Export): void {
    const tiesOf = (copy: Custom): (string | NamespacedRef)[] => tiesOfCopy(running, copy, translation.value.mapping);
    const { source, target, reflection, rule } = running;
    const onFlip = (tie: NamespacedRef): void => {
      for (const each of this.#imports) {
        each.source.wake(tie.namespace);
        for (const ref of each.ties.referrers(tie)) each.reflection.enqueue(ref);
      }
    };
    const entry = { ...running, ties: new ReferenceCount(target, tiesOf, onFlip) };
    this.#exports.set(nameOf(rule), entry);
    // `onFlip` is not called when one of several copies with the same tie drops it.
    target.onChange(({ object, previous, removed }) => {
      const before = removed ? object : previous;
      for (const tie of before ? tiesOf(before) : []) {
        const ref = typeof tie === "string" ? { namespace: object.metadata.namespace, name: tie } : tie;
        for (const each of this.#imports) each.ties.referrers(ref).forEach(each.handOver);
      }
    });
    onAbort(signal, () => this.#exports.delete(nameOf(rule)));
    // `onFlip` is not called when a claimant that had not loaded turns out to be deleted, so check all imports.
    const enqueueImported = (): void => this.#imports.forEach((each) => each.enqueueImported());
    for (const cache of [source, target]) cache.onState(enqueueImported);
    source.onChange(({ object, removed }) => removed && !reflection.twinOf(object.metadata) && enqueueImported());
  }

  /** From now on, objects of this kind come home. */
  addKind(scope: Scope, served: Served): void {
    const { resource } = served;
    const { syncContext } = scope;
    const ownerLabels = importLabels(syncContext.value, "made");
    const source = new Cache(scope.provider, resource, {
      lazy: true,
      metadataOnly: true,
      transform: ({ metadata }) => ({ metadata }),
    });
    const target = new Cache(scope.home, resource, { lazy: true, labelSelector: selectorOf(ownerLabels) });
    const homeOf = ({ metadata }: KubeObject): NamespacedRef =>
      syncContext.value.mapping.sourceOf(metadata) ?? { namespace: "", name: metadata.name };
    const madeFor = (object: KubeObject): string | undefined => {
      const { rules, ownNamespace } = syncContext.value;
      if (!mayComeHome(resource, object, syncContext.value)) return undefined;
      const home = homeOf(object);
      const rule = rules.imports.find(
        ({ group, plural }) => plural === resource.plural && group === groupOf(resource.apiVersion),
      );
      const mapped = rule && homeRefOf(rule.mappings, refOf(keyOf(object.metadata)), ownNamespace);
      if (mapped && keyOf(mapped) === keyOf(home)) return undefined;
      const recorded = target.get(home)?.metadata.annotations?.[records.madeFor];
      const claimants = this.#claimantsOf(resource, object);
      if (recorded && (claimants.includes(recorded) || this.#isOutOfSight(recorded, syncContext.value)))
        return recorded;
      return claimants.sort()[0];
    };
    const reflection = bringHome(scope, {
      source,
      target,
      ownerLabels,
      kind: {
        ...readOnly(served),
        readOnDemand: true,
        wanted: (object) => madeFor(object) !== undefined,
        keptElsewhere: (copy) => copy.metadata.labels?.[labels.imported] === "mapped",
        async twin(object, context, current) {
          const claimant = madeFor(object) ?? "";
          const copy = await imported(object, homeOf(object), { patches: [] }, context, current, "made");
          copy.metadata.annotations = { ...copy.metadata.annotations, [records.madeFor]: claimant };
          return copy;
        },
        subjects: (object) => {
          const { running, ref } = this.#find(madeFor(object) ?? "");
          const claimant = running?.source.get(ref);
          return running && claimant ? [[running.resource, claimant]] : [];
        },
      },
    });
    for (const running of this.#exports.values()) {
      for (const copy of running.target.list())
        for (const { namespace = "" } of [copy.metadata, ...referencesIn(copy, running.rule.patches)])
          source.wake(namespace);
    }
    const imports = {
      source,
      reflection,
      handOver(made: NamespacedRef) {
        const object = source.get(made);
        const recorded = reflection.twinOf(made)?.metadata.annotations?.[records.madeFor];
        const claimant = object && madeFor(object);
        if (recorded && claimant && claimant !== recorded) reflection.invalidate(made.namespace);
      },
      enqueueImported() {
        for (const copy of target.list()) {
          const ref = reflection.sourceOf(copy);
          if (ref) reflection.enqueue(ref);
        }
      },
      ties: new ReferenceCount(source, (object) => tiesOfMade(resource, object)),
    };
    this.#imports.add(imports);
    onAbort(scope.signal, () => this.#imports.delete(imports));
  }

  /** Each as `<CRD>/<namespace at home>/<name>`. */
  #claimantsOf(resource: Resource, object: KubeObject): string[] {
    const { namespace } = object.metadata;
    return [...this.#exports].flatMap(([kind, { ties, reflection }]) =>
      tiesOfMade(resource, object)
        .flatMap((name) => ties.referrers({ namespace, name }))
        .flatMap((copy) => reflection.sourceOf({ metadata: copy }) ?? [])
        // The copy may be that of a namespace which was mapped here before.
        .filter((claimant) => reflection.twinOf(claimant))
        .map((claimant) => `${kind}/${keyOf(claimant)}`),
    );
  }

  #find(claimant: string): { running: Export | undefined; ref: NamespacedRef } {
    const { namespace: kind, name: key } = refOf(claimant);
    return { running: this.#exports.get(kind), ref: refOf(key) };
  }

  /** What has come home stays while its claimant's kind is loading or held back, or its copy is being restored. */
  #isOutOfSight(claimant: string, { mapping }: SyncContext): boolean {
    const { running, ref } = this.#find(claimant);
    const twinNamespace = mapping.twinNamespace(ref.namespace);
    if (twinNamespace === undefined) return false;
    if (running?.source.state(ref.namespace) !== "ready" || running.target.state(twinNamespace) !== "ready")
      return true;
    return !!running.source.get(ref) && !running.reflection.twinOf(ref);
  }
}
