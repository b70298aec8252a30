import { labels, records } from "../../../src/api/names.ts";
import { nameOf } from "../../../src/api/sync-rules.ts";
import { homeRefOf } from "../../../src/custom-resources/import-mappings.ts";
import { referencesIn } from "../../../src/custom-resources/patches.ts";
import {
  customOrigin,
  imported,
  importLabels,
  type Custom,
  type SyncContext,
} from "../../../src/custom-resources/translate.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { keyOf, refOf, selectorOf, type NamespacedRef, type Ref } from "../../../src/kube/objects.ts";
import { groupOf } from "../../../src/kube/resources.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import { classify, recordedSource } from "../../../src/mapping/ownership.ts";
import { isQualified, withSourceNames, withSourceNamesIn, type Origin } from "../../../src/mapping/qualified-names.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import type { Reflection } from "../../../src/reflect/engine.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { Served } from "./definition.ts";
import type { Export } from "./exports.ts";
import { mayComeHome, readOnly } from "./imports.ts";
import { bringHome, type SyncPart } from "./sync-part.ts";

// The provider's controllers generate objects for our copies, such as a Certificate's Secret. The copy's source is then
// the object's owner. The two are matched by a link, a string that each can compute: the object's kind and name, the
// copy's UID, or the name of a Certificate.

function linksOfCopy({ resource, rule }: Export, copy: Custom): (string | NamespacedRef)[] {
  const { name, uid } = copy.metadata;
  if (classify(copy, { resource }) !== "ours") return [];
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

function linksOfGenerated({ apiVersion, kind }: Resource, { metadata }: KubeObject): string[] {
  const certificate = kind === "Secret" && metadata.annotations?.["cert-manager.io/certificate-name"];
  const ownerLinks = (metadata.ownerReferences ?? []).map(({ uid }) => `owner ${uid}`);
  return [
    `${kind}.${groupOf(apiVersion)} ${metadata.name}`,
    ...ownerLinks,
    ...(certificate ? [`certificate ${certificate}`] : []),
  ];
}

interface ImportedKind {
  readonly source: Cache<Custom>;
  readonly links: ReferenceCount<Custom>;
  readonly reflection: Reflection<Custom, Custom, SyncContext>;
  readonly enqueueImported: () => void;
  /** Records another owner, if the one on record has gone. */
  readonly replaceOwner: (generated: NamespacedRef) => void;
}

/** Brings home what the provider generates for the copies of custom resources, from twin namespaces only. */
export class GeneratedObjects {
  /** By the name of their CRD. */
  readonly #exports = new Map<string, Export & { links: ReferenceCount<Custom> }>();
  readonly #imports = new Set<ImportedKind>();

  /** From now on, objects may be made for this kind's copies. */
  addOwnerKind({ signal }: SyncPart, running: Export): void {
    const linksOf = (copy: Custom): (string | NamespacedRef)[] => linksOfCopy(running, copy);
    const { source, target, reflection, rule } = running;
    const onFlip = (link: NamespacedRef): void => {
      for (const each of this.#imports) {
        each.source.wake(link.namespace);
        for (const ref of each.links.referrers(link)) each.reflection.enqueue(ref);
      }
    };
    const entry = { ...running, links: new ReferenceCount(target, linksOf, onFlip) };
    this.#exports.set(nameOf(rule), entry);
    // `onFlip` is not called when one of several copies with the same link drops it.
    target.onChange(({ object, previous, removed }) => {
      const before = removed ? object : previous;
      for (const link of before ? linksOf(before) : []) {
        const ref = typeof link === "string" ? { namespace: object.metadata.namespace, name: link } : link;
        for (const each of this.#imports) each.links.referrers(ref).forEach(each.replaceOwner);
      }
    });
    onAbort(signal, () => this.#exports.delete(nameOf(rule)));
    // `onFlip` is not called when an owner that had not loaded turns out to be deleted, so check all imports.
    const enqueueImported = (): void => this.#imports.forEach((each) => each.enqueueImported());
    for (const cache of [source, target]) cache.onState(enqueueImported);
    source.onChange(({ object, removed }) => removed && !reflection.twinOf(object.metadata) && enqueueImported());
  }

  /** From now on, objects of this kind come home. */
  addKind(scope: SyncPart, served: Served): void {
    const { resource } = served;
    const { syncContext } = scope;
    const ownerLabels = importLabels(syncContext.value, "made");
    const source = new Cache(scope.provider, resource, {
      lazy: true,
      metadataOnly: true,
      transform: ({ metadata }) => ({ metadata }),
    });
    const target = new Cache(scope.home, resource, { lazy: true, labelSelector: selectorOf(ownerLabels) });
    const copiesOf = new ReferenceCount(target, (copy) => [recordedSource(copy)]);
    /** In a shared namespace only its owner says whose an object is. A copy's own records count just to take it back. */
    const place = (ref: Ref, context = syncContext.value): NamespacedRef | undefined => {
      if (!context.mapping.isSharedTarget(ref.namespace) && !isQualified(ref.name))
        return context.mapping.sourceOf(ref);
      const origin = this.#originOf(resource, source.get(ref), context);
      if (!origin) return copiesOf.referrers(ref)[0];
      return { namespace: origin.namespace, name: withSourceNames(ref.name, origin) };
    };
    const homeOf = ({ metadata }: KubeObject): NamespacedRef =>
      place(metadata) ?? { namespace: "", name: metadata.name };
    const ownerOf = (object: KubeObject): string | undefined => {
      const { rules, ownNamespace } = syncContext.value;
      if (!mayComeHome(resource, object, syncContext.value)) return undefined;
      const home = homeOf(object);
      const rule = rules.imports.find(
        ({ group, plural }) => plural === resource.plural && group === groupOf(resource.apiVersion),
      );
      const mapped = rule && homeRefOf(rule.mappings, refOf(keyOf(object.metadata)), ownNamespace);
      if (mapped && keyOf(mapped) === keyOf(home)) return undefined;
      const recorded = target.get(home)?.metadata.annotations?.[records.madeFor];
      const owners = this.#ownersOf(resource, object);
      if (recorded && (owners.includes(recorded) || this.#isUnknown(recorded, syncContext.value))) return recorded;
      return owners.sort()[0];
    };
    const reflection = bringHome(scope, {
      source,
      target,
      ownerLabels,
      kind: {
        ...readOnly(served),
        place,
        readOnDemand: true,
        wanted: (object) => ownerOf(object) !== undefined,
        keptElsewhere: (copy) => copy.metadata.labels?.[labels.imported] === "mapped",
        twin: async (object, context, current) => {
          const owner = ownerOf(object) ?? "";
          const origin = this.#originOf(resource, object, context);
          const { namespace, name, labels: own, annotations } = object.metadata;
          if (!origin && (context.mapping.isSharedTarget(namespace) || isQualified(name))) return undefined;
          const metadata = {
            ...object.metadata,
            ...(origin && withSourceNamesIn({ labels: own, annotations }, origin)),
          };
          const copy = await imported(
            { ...object, metadata },
            homeOf(object),
            { patches: [] },
            context,
            current,
            "made",
          );
          copy.metadata.annotations = { ...copy.metadata.annotations, [records.madeFor]: owner };
          return copy;
        },
        subjects: (object) => {
          const { running, ref } = this.#find(ownerOf(object) ?? "");
          const owner = running?.source.get(ref);
          return running && owner ? [[running.resource, owner]] : [];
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
      replaceOwner(generated: NamespacedRef) {
        const object = source.get(generated);
        const recorded = reflection.twinOf(generated)?.metadata.annotations?.[records.madeFor];
        const owner = object && ownerOf(object);
        if (recorded && owner && owner !== recorded) reflection.invalidate(generated.namespace);
      },
      enqueueImported() {
        for (const copy of target.list()) {
          const ref = reflection.sourceOf(copy);
          if (ref) reflection.enqueue(ref);
        }
      },
      links: new ReferenceCount(source, (object) => linksOfGenerated(resource, object)),
    };
    this.#imports.add(imports);
    onAbort(scope.signal, () => this.#imports.delete(imports));
  }

  /** Each as `<CRD>/<namespace at home>/<name>`. */
  #ownersOf(resource: Resource, object: KubeObject): string[] {
    const { namespace } = object.metadata;
    return [...this.#exports].flatMap(([kind, { links, reflection, target }]) =>
      linksOfGenerated(resource, object)
        .flatMap((name) => links.referrers({ namespace, name }))
        .flatMap((copy) => reflection.sourceOf(target.get(copy) ?? { metadata: copy }) ?? [])
        // The copy may be that of a namespace which was mapped here before.
        .filter((owner) => reflection.twinOf(owner))
        .map((owner) => `${kind}/${keyOf(owner)}`),
    );
  }

  /** That of the object's first owner among those whose copies are in its own namespace. */
  #originOf(resource: Resource, object: KubeObject | undefined, context: SyncContext): Origin | undefined {
    for (const { running, ref } of object
      ? this.#ownersOf(resource, object)
          .sort()
          .map((each) => this.#find(each))
      : []) {
      const owner =
        context.mapping.twinNamespace(ref.namespace) === object?.metadata.namespace && running?.source.get(ref);
      if (running && owner) return customOrigin(owner, running.rule, context);
    }
    return undefined;
  }

  #find(owner: string): { running: Export | undefined; ref: NamespacedRef } {
    const { namespace: kind, name: key } = refOf(owner);
    return { running: this.#exports.get(kind), ref: refOf(key) };
  }

  /** Whether the owner's kind is loading or refused, or its copy is being restored. An import stays until that ends. */
  #isUnknown(owner: string, { mapping }: SyncContext): boolean {
    const { running, ref } = this.#find(owner);
    const twinNamespace = mapping.twinNamespace(ref.namespace);
    if (twinNamespace === undefined) return false;
    if (running?.source.state(ref.namespace) !== "ready" || running.target.state(twinNamespace) !== "ready")
      return true;
    return !!running.source.get(ref) && !running.reflection.twinOf(ref);
  }
}
