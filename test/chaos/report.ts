import { checks, type Failure } from "./checks.ts";
import { partsOf, sourceName, sourceNamespace, type Change } from "./history.ts";
import { namespaces, type Step } from "./schedule.ts";

export interface Taken {
  index: number;
  at: number;
  step: Step;
}

const clock = (at: number) => new Date(at).toISOString().slice(11, 23);

export function countsText(title: string, counts: Map<string, number>) {
  const rows = [...counts].sort(([a], [b]) => a.localeCompare(b));
  return [`${title}:`, ...rows.map(([what, count]) => `${String(count).padStart(7)}  ${what}`)].join("\n");
}

/** The failure, with what became of objects of that name on both clusters and the faults around that time. */
export function failureText({ check, key, problem, at }: Failure, changes: Change[], taken: Taken[]) {
  const last = changes.findLast((change) => change.key === key);
  const { plural, namespace, name } = last ? originOf(last) : partsOf(key);
  const home = namespaces.find((each) => namespace.startsWith(each)) ?? namespace;
  const isAbout = (change: Change) => {
    const other = originOf(change);
    return other.plural === plural && other.name === name && other.namespace.startsWith(home);
  };
  const own = changes.filter((change) => isAbout(change) && change.at <= (at ?? Infinity) + 1000).slice(-14);
  const moment = at ?? own.at(-1)?.at ?? 0;
  const steps = taken.filter(({ step, at: time }) => {
    if (step.isFault) return time > moment - 4000 && time < moment + 500;
    const isOwn = step.namespace === home && (!step.name || (step.name === name && step.what.endsWith(plural)));
    return isOwn && time > moment - 20_000 && time < moment + 500;
  });
  const lines = [
    ...own.map((change) => `${clock(change.at)} ${changeText(change)}`),
    ...steps.map(({ at: time, index, step }) => `${clock(time)} step ${index} ${JSON.stringify(step)}`),
  ];
  return [`FAILED: ${checks[check]}`, `  ${key} ${problem}`, ...lines.sort().map((line) => `    ${line}`)].join("\n");
}

/** The names of a copy's source, since in a shared twin namespace its own are different. */
function originOf({ key, object }: Change) {
  const { plural, namespace, name } = partsOf(key);
  return { plural, namespace: sourceNamespace(object) ?? namespace, name: sourceName(object) ?? name };
}

function changeText({ key, revision, removed, isRestored, object: { metadata, spec, status } }: Change) {
  const facts = [
    metadata.uid.slice(0, 8),
    isRestored && "by a restore:",
    removed ? "removed" : metadata.deletionTimestamp && "deleting",
    spec?.schedulingGates && "gated",
    spec?.nodeName,
    status?.phase,
    status?.reason,
    status?.message,
  ];
  return `@${revision} ${key} ${facts.filter(Boolean).join(" ")}`;
}
