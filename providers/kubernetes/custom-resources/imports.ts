import { LRUCache } from "lru-cache";
import { labels } from "../../../src/api/names.ts";
import { nameOf, type ImportRule, type ImportMapping } from "../../../src/api/sync-rules.ts";
import { homeRefOf, mappingFor, providerNamespaceOf } from "../../../src/custom-resources/import-mappings.ts";
import { imported, importLabels, type Custom, type SyncContext } from "../../../src/custom-resources/translate.ts";
import { changesFrozenData } from "../../../src/kinds/config-map.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { startController } from "../../../src/kube/controller.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { hasLabels, keyOf, selectorOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { namespaces } from "../../../src/kube/resources.ts";
import type { KubeObject, Resource, Secret } from "../../../src/kube/types.ts";
import { classify, recordedSource } from "../../../src/mapping/ownership.ts";
import { releaseImports } from "../../../src/mapping/release-imports.ts";
import { accountTokenType, rootCaName } from "../../../src/translate/data.ts";
import type { Served } from "./definition.ts";
import { bringHome, reportRefusals, type SyncPart } from "./sync-part.ts";

/** Whether one of the provider's objects may come home at all, by mapping or otherwise. */
export function mayComeHome(resource: Resource, object: KubeObject, { homeId }: SyncContext): boolean {
  const { name, annotations } = object.metadata;
  if (classify(object, { resource, labels: { [labels.origin]: homeId } }) === "ours") return false;
  // Each namespace at home has a root CA of its own, and an account's token may be the agent's credential.
  if (resource.kind === "ConfigMap") return name !== rootCaName;
  return (
    resource.kind !== "Secret" ||
    ((object as Secret).type !== accountTokenType && !annotations?.["kubernetes.io/service-account.name"])
  );
}

/** What every read-only copy at home has in common. */
export function readOnly({
  resource,
  hasStatusSubresource,
}: Served): Pick<ReflectedKind<Custom, Custom, SyncContext>, "exact" | "mustReplace"> {
  return {
    exact: hasStatusSubresource ? "subresource" : "whole",
    ...(resource.apiVersion === "v1" && { mustReplace: changesFrozenData }),
  };
}

const wholeCluster: ImportMapping = { from: { namespace: "" }, to: { namespace: "" } };

/** `formerNamespaces` are the namespaces at home that earlier rules for this kind wrote to. */
export function startImport(
  scope: SyncPart,
  rule: ImportRule,
  served: Served,
  formerNamespaces: readonly string[],
): void {
  const { home, syncContext } = scope;
  const { resource } = served;
  const { ownNamespace, nodeName } = syncContext.value;
  const ownerLabels = importLabels(syncContext.value, "mapped");
  const isMapped = (copy: KubeObject): boolean => {
    const homeRef = homeRefOf(rule.mappings, recordedSource(copy), ownNamespace);
    return !!homeRef && keyOf(homeRef) === keyOf(copy.metadata);
  };
  const ensureNamespace = namespaceMaker(scope);

  // One for each mapping, so that rights to a single name are enough.
  for (const mapping of rule.mappings.length > 0 ? rule.mappings : [wholeCluster]) {
    const from = mapping === wholeCluster ? "" : providerNamespaceOf(mapping, ownNamespace);
    const to = mapping.to.namespace;
    const homeName = (name: string): string => mapping.to.name ?? name;
    const takes = (ref: NamespacedRef): boolean =>
      mapping === wholeCluster || mappingFor(rule.mappings, ref, ownNamespace) === mapping;
    const named = (name: string | undefined): string | undefined => name && `metadata.name=${name}`;
    const source = new Cache(scope.provider, resource, {
      namespace: from || undefined,
      fieldSelector: named(mapping.from.name),
    });
    const target = new Cache(home, resource, {
      namespace: to || undefined,
      labelSelector: selectorOf(ownerLabels),
      fieldSelector: named(mapping.from.name && homeName(mapping.from.name)),
    });
    for (const cache of [source, target]) reportRefusals(scope, nameOf(rule), cache);
    bringHome(scope, {
      source,
      target,
      ownerLabels,
      between: [from, to],
      kind: {
        ...readOnly(served),
        wanted: (object) =>
          takes({ namespace: from, name: object.metadata.name }) && mayComeHome(resource, object, syncContext.value),
        twinName: homeName,
        keptElsewhere: (copy) =>
          copy.metadata.labels?.[labels.imported] === "made" || (isMapped(copy) && !takes(recordedSource(copy))),
        async twin(object, context, current) {
          if (to && !current) await ensureNamespace(to);
          return imported(object, { namespace: to, name: homeName(object.metadata.name) }, rule, context, current);
        },
      },
    });
  }

  // No watch above shows the copies of a mapping that has been changed or removed.
  if (rule.mappings.length === 0) return;
  const homeNamespaces = [...new Set([...formerNamespaces, ...rule.mappings.map(({ to }) => to.namespace)])];
  const isStale = (copy: KubeObject): boolean => hasLabels(copy, ownerLabels) && !isMapped(copy);
  const reconcile = (): Promise<void> =>
    releaseImports(home.client, resource, { nodeName, only: isStale, namespaces: homeNamespaces });
  startController(home, { name: "former-imports", workers: 1, keys: () => [{ name: nameOf(rule) }], reconcile });
}

/** Without the right to make one, the write that follows says what is missing. */
function namespaceMaker({ home: { client } }: SyncPart): (name: string) => Promise<unknown> {
  const checked = new LRUCache<string, boolean>({
    max: 1000,
    ttl: 1000,
    async fetchMethod(name) {
      if (!(await ignoreStatus(client.get(namespaces, { name }), 403)))
        await ignoreStatus(client.create(namespaces, { metadata: { name } }), 403, 409);
      return true;
    },
  });
  return (name) => checked.fetch(name);
}
