import { labels } from "../../../src/api/names.ts";
import { nameOf, type KindRule } from "../../../src/api/sync-rules.ts";
import { definitionAtHome, versionToSync } from "../../../src/custom-resources/definitions.ts";
import { importLabels, type Custom } from "../../../src/custom-resources/translate.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { hasLabels } from "../../../src/kube/objects.ts";
import { definitions, resource } from "../../../src/kube/resources.ts";
import type { Definition, Resource } from "../../../src/kube/types.ts";
import { Live } from "../../../src/util/live.ts";
import { bringHome, type SyncPart } from "./sync-part.ts";

/** A kind that both clusters serve. */
export interface Served {
  readonly resource: Resource<Custom>;
  /** At home. */
  readonly hasStatusSubresource: boolean;
}

/** "copying" means that home has no objects of the kind yet. */
export type Availability = Served | { readonly obstacle: string } | "loading" | "copying";

/** Keeps the kind's CRD at home current, and tells whether its objects can be synced. */
export function followDefinition(
  scope: SyncPart,
  rule: KindRule,
  needed: "Cluster" | "Namespaced",
): Live<Availability> {
  const name = nameOf(rule);
  const only = { fieldSelector: `metadata.name=${name}` };
  // The one at home may be another's, so it is watched whatever its labels.
  const [source, target] = [new Cache(scope.provider, definitions, only), new Cache(scope.home, definitions, only)];
  const ownerLabels = importLabels(scope.translation.value, "definition");
  const versionOf = (theirs: Definition): string | undefined => versionToSync(rule, theirs, target.get({ name }));

  const assess = (): Availability => {
    const [there, here] = [source.state(), target.state()];
    if (there === "loading" || here === "loading") return "loading";
    if (here !== "ready") return { obstacle: `on the consumer, ${here.message}` };
    const ours = target.get({ name });
    const isCopy = ours?.metadata.labels?.[labels.imported] === "definition";
    if (ours && !isCopy && !rule.useExistingDefinition)
      return {
        obstacle:
          "its CRD here was installed by someone else; set useExistingDefinition: true to sync the kind all the same",
      };
    // Where the operator vouches for the CRD at home, the provider's need not be readable.
    const theirs = there === "ready" ? source.get({ name }) : rule.useExistingDefinition ? ours : undefined;
    if (!theirs)
      return { obstacle: there === "ready" ? "the provider has no such CRD" : `on the provider, ${there.message}` };
    if (theirs.spec.scope !== needed) return { obstacle: scopeAdvice[needed] };
    const version = versionOf(theirs);
    if (!version) return { obstacle: `the provider does not serve ${rule.version ?? "its storage version"}` };

    const atHome = ours?.spec.versions.find((each) => each.name === version && each.served);
    if (ours && !atHome && !hasLabels(ours, ownerLabels)) return { obstacle: `its CRD here does not serve ${version}` };
    const clash = ours?.status?.conditions?.find(({ type, status }) => type === "NamesAccepted" && status === "False");
    if (clash) return { obstacle: `its names are taken here: ${clash.message}` };
    if (!ours || !atHome || ![ours, theirs].every(isEstablished)) return "copying";
    return {
      resource: resource(`${rule.group}/${version}`, theirs.spec.names.kind, rule.plural),
      hasStatusSubresource: !!atHome.subresources?.status,
    };
  };
  const availability = new Live<Availability>("loading");
  for (const cache of [source, target]) {
    cache.onChange(() => availability.set(assess()));
    cache.onState(() => availability.set(assess()));
  }

  bringHome(scope, {
    source,
    target,
    ownerLabels,
    between: ["", ""],
    kind: {
      permanent: true,
      wanted(theirs) {
        const ours = target.get({ name });
        return (
          theirs.spec.scope === needed && (!ours || (hasLabels(ours, ownerLabels) && !ours.metadata.deletionTimestamp))
        );
      },
      twin(theirs, _context, ours) {
        const version = versionOf(theirs);
        return version ? definitionAtHome(theirs, version, ours, ownerLabels) : undefined;
      },
    },
  });
  return availability;
}

const scopeAdvice = {
  Namespaced: "it is cluster-syncPart, so it can only be imported, with scope: Cluster",
  Cluster: "it is namespaced, so it needs scope: Namespaced and mappings.byName",
};

function isEstablished({ status }: Definition): boolean {
  return !!status?.conditions?.some((each) => each.type === "Established" && each.status === "True");
}
