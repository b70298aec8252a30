// That namespaces stay apart on the provider, as pure functions of the record.
import type { Failure } from "./checks.ts";
import { partsOf, sourceName, sourceNamespace, sourceUid, State, type Change, type History } from "./history.ts";
import { referencesOf } from "./references.ts";

type Finding = Pick<Failure, "key" | "problem">;

/** Each twin that at any moment was tied to another namespace's copy, or was not tied to its own. */
export function crossings({ changes }: History): Failure[] {
  const failures = new Map<string, Failure>();
  const provider = new State();
  /** By UID, the latest state of all that is or was at home. */
  const homes = new Map<string | undefined, unknown>();

  for (const [index, change] of changes.entries()) {
    const { key, object, at, isRestored } = change;
    if (key.startsWith("consumer/")) {
      homes.set(object.metadata.uid, object);
      continue;
    }
    const before = provider.get(key);
    provider.apply(change);
    // A restore is recorded one object at a time, and only its end is a state that the cluster has had.
    if (isRestored && changes[index + 1]?.isRestored) continue;
    const found = provider
      .under("provider/pods/")
      .flatMap(([twinKey, twin]) => findingsOf(twinKey, twin, homes.get(sourceUid(twin)), provider));
    const [was, is] = [before && sourceNamespace(before), sourceNamespace(object)];
    if (was && before.metadata.uid === object.metadata.uid && was !== is)
      found.push({ key, problem: `belonged to ${was}, and was overwritten for ${is}` });
    for (const finding of found) {
      const id = `${finding.key} ${finding.problem}`;
      if (!failures.has(id)) failures.set(id, { check: "apart", ...finding, at });
    }
  }
  return [...failures.values()];
}

function findingsOf(key: string, twin, pod, provider: State): Finding[] {
  const owner = sourceNamespace(twin);
  if (!owner) return [];
  const beside = (plural: string) =>
    provider.under(`provider/${plural}/${partsOf(key).namespace}/`).map(([, object]) => object);
  const problems = [...wrongReferences(twin, pod, beside), ...wrongSelections(twin, pod, beside("services"))];
  return problems.map((problem) => ({ key, problem }));
}

function* wrongReferences(twin, pod, beside: (plural: string) => Change["object"][]) {
  const owner = sourceNamespace(twin);
  const references = referencesOf(twin.spec);
  for (const { plural, name } of references) {
    const target = beside(plural).find(({ metadata }) => metadata.name === name);
    const other = target && sourceNamespace(target);
    if (other && other !== owner) yield `of ${owner} refers to ${plural}/${name} of ${other}`;
  }
  // A name that was left as it is at home may lead to nothing, and so to no other namespace's copy either.
  for (const { plural, name, volume } of pod ? referencesOf(pod.spec) : []) {
    // A retained claim can be there beside a later one of the same name.
    const copies = beside(plural)
      .filter((each) => sourceNamespace(each) === owner && sourceName(each) === name)
      .map(({ metadata }) => metadata.name);
    const isFollowed = references.some((each) => each.volume === volume && copies.includes(each.name));
    if (copies.length > 0 && !isFollowed) yield `does not refer to its own ${plural}/${copies[0]}`;
  }
}

function* wrongSelections(twin, pod, services) {
  const owner = sourceNamespace(twin);
  for (const service of services) {
    const [other, { name }] = [sourceNamespace(service), service.metadata];
    const selector = Object.entries(service.spec.selector ?? {});
    const selects = selector.length > 0 && selector.every(([label, value]) => twin.metadata.labels?.[label] === value);
    if (other && other !== owner && selects) yield `of ${owner} is selected by services/${name} of ${other}`;
    // Every Service of the run selects the pods whose label `app` is its name.
    const isMeant = other === owner && pod && pod.metadata.labels?.app === sourceName(service);
    if (isMeant && !selects) yield `is not selected by its own services/${name}`;
  }
}

/** How many copies of the run's objects were made beside one of the same kind and name from another namespace. */
export function namesakes({ changes }: History): number {
  const provider = new State();
  let count = 0;
  for (const change of changes.filter(({ key }) => key.startsWith("provider/"))) {
    const { key, object } = change;
    const { plural, namespace } = partsOf(key);
    const isNamesake = ([, other]) =>
      sourceName(other) === sourceName(object) && sourceNamespace(other) !== sourceNamespace(object);
    const isNew = !provider.has(key) && /^(item|pod)-\d+$/.test(sourceName(object) ?? "");
    if (isNew && provider.under(`provider/${plural}/${namespace}/`).some(isNamesake)) count++;
    provider.apply(change);
  }
  return count;
}
