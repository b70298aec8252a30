import { annotations } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { keptDataOf, sharedTwinsOf } from "../../api/shared-twins.ts";
import type { StringMap } from "../../kube/types.ts";
import { entryIn, isRefusedAt, keptIn, phaseAt } from "./map-entries.ts";
import type { Destination, TwinChoice } from "./twin-choice.ts";

// Which namespaces a NamespaceMap may ask for. The provider cannot see who has agreed to share, and lets every entry
// into a twin namespace that is listed as shared. So a namespace that may not join gets no entry.

export interface MapPlan {
  readonly desiredMapping: StringMap;
  readonly sharedTwins: readonly string[];
}

/** Why a namespace gets no entry. */
export interface Obstacle {
  readonly message: string;
  /** It passes once the provider has answered, with no step of the user's. */
  readonly isTemporary?: boolean;
}

/** Of two newcomers that cannot both have a twin namespace, the earlier in `choices` gets it. */
export function planMap(choices: readonly TwinChoice[], destination: Destination): MapPlan {
  const { map } = destination;
  const listed = new Set(sharedTwinsOf(map));
  // Members stay whatever anyone's annotations say later, since leaving would end their pods.
  const isMember = ({ home, twin }: TwinChoice): boolean =>
    listed.has(twin) && entryIn(map?.spec?.desiredMapping, home) === twin && !isRefusedAt(map, home, twin);
  const ranked = choices
    .map((choice) => ({ choice, rank: isMember(choice) ? 0 : rankOf(choice, map) }))
    .sort((a, b) => a.rank - b.rank);

  const occupants = new Map<string, TwinChoice[]>();
  for (const { choice } of ranked) {
    const present = occupants.get(choice.twin) ?? [];
    if (isMember(choice) || !obstacleTo(choice, present, destination)) occupants.set(choice.twin, [...present, choice]);
  }

  // The list decides how copies are named, so a twin namespace stays in it while it has a member, or a member's data.
  const inUse = [...occupants].filter(([, all]) => all.some((each) => each.shares || isMember(each)));
  const lingering = new Set([
    ...Object.values(map?.status?.currentMapping ?? {}).map(({ remoteNamespace }) => remoteNamespace),
    ...keptDataOf(map).keys(),
  ]);
  return {
    desiredMapping: Object.fromEntries([...occupants.values()].flat().map(({ home, twin }) => [home, twin])),
    sharedTwins: [
      ...inUse.map(([twin]) => twin),
      ...[...listed].filter((twin) => !occupants.has(twin) && lingering.has(twin)),
    ],
  };
}

/** Lower for a better right to the twin namespace: pods there, then data there, then an earlier request. */
function rankOf({ home, twin }: TwinChoice, map: NamespaceMap | undefined): number {
  if (phaseAt(map, home, twin) === "Accepted") return 1;
  if (keptIn(map, home).includes(twin)) return 2;
  return entryIn(map?.spec?.desiredMapping, home) === twin ? 3 : 4;
}

/** Says why a namespace may not have its twin namespace, given the others that have it. */
export function obstacleTo(
  { home, twin, shares, fault }: TwinChoice,
  occupants: readonly TwinChoice[],
  { map, shared }: Destination,
): Obstacle | undefined {
  if (fault) return { message: fault };
  const closed = occupants.find((each) => !each.shares);
  if (closed) return { message: takenNotice(twin, closed.home, shares ? [closed.home] : [closed.home, home]) };
  const [first] = occupants;
  if (!shares && first) return { message: takenNotice(twin, first.home, [home]) };
  if (!shares && entryIn(map?.spec?.desiredMapping, home) !== twin) {
    // Otherwise one team could take the namespace that is meant for all, and keep the others out.
    if (twin === shared.name)
      return { message: `${twin} is the provider's shared namespace; ${sharingRemedy([home])}` };
    // It must stay listed as shared until the provider has dealt with its last member's data.
    if (sharedTwinsOf(map).includes(twin) && isHeld(map, twin))
      return { message: `the last namespace that shared ${twin} is still leaving it`, isTemporary: true };
  }

  // A controller that knows nothing of sharing may accept both, and delete the namespace when either leaves.
  if (!first || map?.status?.supportsSharing) return undefined;
  if (Object.keys(map?.status?.currentMapping ?? {}).length === 0)
    return { message: `the provider has not yet said whether it can share ${twin}`, isTemporary: true };
  return {
    message: `${twin} is the twin of namespace ${first.home} already, and the provider's controller cannot share a twin; upgrade twinlet there, or choose another name`,
  };
}

function isHeld(map: NamespaceMap | undefined, twin: string): boolean {
  return Object.values(map?.status?.currentMapping ?? {}).some(
    ({ remoteNamespace, phase }) => remoteNamespace === twin && (phase === "Accepted" || phase === "Terminating"),
  );
}

/** `unwilling` names the namespaces that have not agreed to share. */
export function takenNotice(twin: string, holder: string, unwilling: readonly string[]): string {
  return `${twin} is the twin of namespace ${holder} already; ${sharingRemedy(unwilling)}`;
}

export function sharingRemedy(namespaces: readonly string[]): string {
  return `to share it, annotate the NamespaceOffloading of ${namespaces.join(" and of ")} with ${annotations.share}=true`;
}
