import { labels, nodeLabels } from "../../../src/api/names.ts";
import type { DeclaredDevices, Machine, Pool } from "../../../src/api/pools.ts";
import type { OffloadingPatch } from "../../../src/api/virtual-node.ts";
import { digest, fitName, hasLabels, omit } from "../../../src/kube/objects.ts";
import { matchesNode } from "../../../src/kube/selector.ts";
import type { Device, DeviceClass, DeviceSlice, StringMap } from "../../../src/kube/types.ts";
import { isSelected, platformIn, poolMachines } from "../../../src/translate/machines.ts";
import { nodeLabelValue } from "../../../src/translate/metadata.ts";
import { groupBy } from "../../../src/util/group-by.ts";

// Which devices and classes the consumer's scheduler is shown, decided without I/O.

export interface OfferFacts {
  readonly nodeName: string;
  /** What every twin on the agent's own node is held to. */
  readonly required: StringMap;
  readonly patch: OffloadingPatch;
  readonly pools: ReadonlyMap<string, Pool>;
  /** Undefined if they cannot be read. */
  readonly machines: readonly Machine[] | undefined;
  readonly slices: readonly DeviceSlice[];
  readonly classes: readonly DeviceClass[];
  readonly declared: readonly DeclaredDevices[];
}

export interface Offer {
  readonly slices: DeviceSlice[];
  readonly classes: DeviceClass[];
  readonly problems: string[];
}

type Spec = DeviceSlice["spec"];
/** Which of the consumer's nodes can use a slice's devices. */
type Reach = Pick<Spec, "nodeName" | "nodeSelector">;

const devicesPerSlice = 128;
/** Tells declared devices of one driver apart by class. */
const classAttribute = { domain: "twinlet.dev", name: "class" };
/** These speak of the provider's nodes, or wait for a controller that only the provider has. */
const providerOnly = /^(node(Name|Selector|Allocatable.*)|allNodes|perDeviceNodeSelection|skipNodeOperations|bind.*)$/;

export function planOffer(facts: OfferFacts): Offer {
  const problems: string[] = [];
  // What is declared for a driver takes the place of what is read, since both would be the same devices.
  const drivers = new Set(facts.declared.map(({ driver }) => driver));
  const read = facts.slices.filter(({ spec }) => !drivers.has(spec.driver));
  const specs = [...readSlices({ ...facts, slices: read }), ...declaredSlices(facts, problems)];
  const slices = specs.map(([id, spec]) => ({
    metadata: {
      // A slice's node, driver and pool cannot be changed, so another of any makes another slice.
      name: `${fitName(facts.nodeName, 200)}-${digest([id, spec.nodeName, spec.driver, spec.pool.name])}`,
      labels: { [labels.keptBy]: nodeLabelValue(facts.nodeName) },
    },
    spec,
  }));
  const selectors = new Map([
    ...facts.declared.map((each) => [each.className, declaredSelectors(each)] as const),
    ...facts.classes.map(({ metadata, spec }) => [metadata.name, spec.selectors] as const),
  ]);
  // The provider applies its own class's configuration. An extended resource's name could be one that the consumer uses.
  const classes = [...selectors].map(([name, own]) => ({
    metadata: { name, labels: { [labels.published]: "true" } },
    spec: { selectors: own },
  }));
  return { slices, classes, problems };
}

function readSlices(facts: OfferFacts): [id: string, spec: Spec][] {
  const reachOf = reachFinder(facts);
  const pools = groupBy(facts.slices, ({ spec }) => `${spec.driver} ${spec.pool.name}`);
  return [...pools.values()].flatMap((all) => {
    const generation = Math.max(...all.map(({ spec }) => spec.pool.generation));
    const current = all.filter(({ spec }) => spec.pool.generation === generation);
    const shown = current.flatMap(({ metadata, spec }) => {
      const reach = reachOf(spec);
      return reach ? [{ id: metadata.name, spec, reach }] : [];
    });
    return shown.map(({ id, spec, reach }): [string, Spec] => [
      id,
      {
        ...(omit<unknown>({ ...spec }, (field) => providerOnly.test(field)) as unknown as Spec),
        ...reach,
        pool: {
          name: poolName(facts.nodeName, spec.pool.name),
          generation,
          // A pool is allocated from only while all its slices are there, so one that is incomplete there is so here.
          resourceSliceCount: spec.pool.resourceSliceCount - (current.length - shown.length),
        },
        devices: spec.devices?.map(shownDevice),
      },
    ]);
  });
}

function shownDevice({ taints, ...device }: Device): Device {
  // The consumer would evict the pod whose claim names this device, and its twin may have another.
  const shown = taints?.map((taint) => (taint.effect === "NoExecute" ? { ...taint, effect: "NoSchedule" } : taint));
  const rest = omit<unknown>(device, (field) => providerOnly.test(field)) as unknown as Device;
  return shown ? { ...rest, taints: shown } : rest;
}

/** A machine's devices are shown once: on its pool's node, or else on the agent's own. Others are within reach of all. */
function reachFinder({ nodeName, required, patch, pools, machines }: OfferFacts): (spec: Spec) => Reach | undefined {
  const has = (machine: Machine, wanted: StringMap): boolean => hasLabels({ metadata: machine }, wanted);
  const usable = machines?.filter((machine) => machine.isInService && isSelected(machine, patch));
  const nodeOf = new Map(usable?.filter((machine) => has(machine, required)).map(({ name }) => [name, nodeName]));
  for (const [name, { key, value, labels: own }] of pools) {
    const members = poolMachines(usable ?? [], key, patch).filter((each) =>
      has(each, { ...platformIn(own), [key]: value }),
    );
    for (const machine of members) nodeOf.set(machine.name, name);
  }
  return (spec) => {
    if (spec.nodeName) {
      const shownOn = usable ? nodeOf.get(spec.nodeName) : nodeName;
      return shownOn ? { nodeName: shownOn } : undefined;
    }
    const terms = spec.nodeSelector?.nodeSelectorTerms ?? [];
    const reached = usable?.filter(({ name, labels: own }) => matchesNode(terms, name, own));
    const names = reached ? reached.flatMap(({ name }) => nodeOf.get(name) ?? []) : [nodeName, ...pools.keys()];
    const values = [...new Set(names)].sort().map((name) => fitName(name, 63));
    const matchExpressions = [{ key: nodeLabels.hostname, operator: "In", values }];
    return values.length > 0 ? { nodeSelector: { nodeSelectorTerms: [{ matchExpressions }] } } : undefined;
  };
}

function declaredSlices({ nodeName, pools, declared }: OfferFacts, problems: string[]): [id: string, spec: Spec][] {
  return declared.flatMap(({ className, driver, pool, count, attributes, capacity }) => {
    const [shownOn] = pool === undefined ? [nodeName] : ([...pools].find(([, { value }]) => value === pool) ?? []);
    if (!shownOn) {
      const others = [...pools.values()].map(({ value }) => value).join(", ") || "none";
      problems.push(
        `the declared devices of class ${className} are not shown, because there is no pool ${pool} (pools: ${others})`,
      );
      return [];
    }
    const own = { ...attributes, [`${classAttribute.domain}/${classAttribute.name}`]: { string: classId(className) } };
    const devices = Array.from({ length: count }, (_, index) => ({
      name: `device-${index}`,
      attributes: own,
      capacity,
    }));
    const resourceSliceCount = Math.ceil(count / devicesPerSlice);
    // The name leaves out the count, so that allocated devices stay what they are when more are declared.
    const name = poolName(shownOn, `declared-${digest([own, capacity]).slice(0, 8)}`);
    return Array.from({ length: resourceSliceCount }, (_, index): [string, Spec] => [
      `${index}`,
      {
        driver,
        nodeName: shownOn,
        pool: { name, generation: 1, resourceSliceCount },
        devices: devices.slice(index * devicesPerSlice, (index + 1) * devicesPerSlice),
      },
    ]);
  });
}

function declaredSelectors({ className }: DeclaredDevices): DeviceClass["spec"]["selectors"] {
  const { domain, name } = classAttribute;
  const attributes = `device.attributes["${domain}"]`;
  return [{ cel: { expression: `"${name}" in ${attributes} && ${attributes}.${name} == "${classId(className)}"` } }];
}

/** An attribute holds up to 64 characters. */
function classId(className: string): string {
  return fitName(className, 64);
}

/** Pools' names are cluster-wide for each driver, and the consumer may have a node of the same name as the provider. */
function poolName(nodeName: string, name: string): string {
  return fitName(`${nodeName}/${name}`, 253);
}
