// What a run does, and in which order: a pure function of the seed.

export const steadyNamespaces = ["steady-0", "steady-1"];
/** These are offloaded and unoffloaded as the run goes. */
export const movingNamespaces = ["moving-0", "moving-1"];
export const namespaces = [...steadyNamespaces, ...movingNamespaces];
/** Under --shared, the twin namespace of them all. */
export const sharedNamespace = "lent";
/** In each steady namespace, a copy of this name, of any kind, meets an object of the provider's own. */
export const takenName = "taken";
export const links = ["agent-home", "peers-provider", "consumer-controller", "provider-controller"] as const;
export type LinkName = (typeof links)[number];

export interface Step {
  /** A fault's kind, or an operation such as "create pods". */
  what: string;
  isFault?: boolean;
  namespace?: string;
  name?: string;
  /** A link, a cluster or a process. */
  target?: string;
  ms?: number;
  count?: number;
  /** Chooses among the forms of the step. */
  variant?: string;
  pod?: PodPlan;
}

export interface PodPlan {
  restartPolicy: string;
  milliCpu: number;
  /** What the provider's kubelet does with the first twin: leave it up, end it in a phase, or lose it. */
  fate: "stays" | "Succeeded" | "Failed" | "vanishes";
  afterMs: number;
  /** A Never twin is held back by its missing token, or else by a scheduling gate. */
  hasToken?: boolean;
  uses?: "configmaps" | "secrets" | "persistentvolumeclaims";
}

export class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = seed >>> 0;
  }

  /** A linear congruential generator, of which only the high bits are used. */
  below(limit: number) {
    this.#state = (Math.imul(this.#state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  weighted<T extends string>(weights: Record<T, number>): T {
    const entries = Object.entries<number>(weights);
    let rest = this.below(entries.reduce((sum, [, weight]) => sum + weight, 0));
    return entries.find(([, weight]) => (rest -= weight) < 0)![0] as T;
  }
}

const faultWeights = {
  "answer deletes as a gateway": 50,
  "answer as a gateway": 100,
  cut: 120,
  stall: 120,
  "lose replies": 230,
  "answer 429": 110,
  "answer 500": 110,
  "answer all as a gateway": 25,
  "start second agents": 5,
  "refuse a pod's status": 40,
  "compact etcd": 50,
  "expire a token": 25,
  "expire the certificate": 8,
  "kill the agent": 25,
  "kill the standby": 15,
  "kill a controller": 25,
};
export const faultKinds = [...Object.keys(faultWeights), "restart an API server", "restore etcd"];
/** In each period, an API server is restarted and each cluster is restored from a backup. */
const longestPeriod = 200;
const slots = { pods: 6, persistentvolumeclaims: 3, configmaps: 3, secrets: 2, services: 2 };

export function schedule(seed: number, faults: number, { shared = false } = {}): Step[] {
  const dice = new Dice(Math.imul(seed, 0x9e3779b1));
  const present = new Set<string>();
  const unmapped = new Set<string>();
  const steps: Step[] = [];
  // Even a short run has every kind.
  const owed = Object.keys(faultWeights);
  const period = Math.min(longestPeriod, faults);
  const breatheEvery = faults < 100 ? 10 : 20;
  let restarts = dice.below(2);

  for (let index = 0; index < faults; index++) {
    steps.push(...operation(), ...operation());
    const isAt = (eighths: number) => period >= 8 && index % period === (period * eighths) >> 3;
    const restored = index % period < period >> 1 ? "provider" : "consumer";
    if (isAt(1) || isAt(5)) steps.push({ what: "back up etcd", target: restored });
    if (isAt(3) || isAt(7)) {
      steps.push({ what: "restore etcd", isFault: true, target: restored });
    } else if (index % period === period >> 1) {
      steps.push({ what: "restart an API server", isFault: true, target: ["consumer", "provider"][restarts++ % 2] });
    } else {
      const what = (index % 2 === 0 && owed.shift()) || dice.weighted(faultWeights);
      steps.push(...fault(what, index));
    }
    if (index % breatheEvery === breatheEvery - 1) steps.push({ what: "pass a marker" });
  }
  return steps;

  function fault(what: string, index: number): Step[] {
    const step = { what, isFault: true };
    const target = dice.weighted<LinkName>({
      "agent-home": 4,
      "peers-provider": 5,
      "consumer-controller": 1,
      "provider-controller": 2,
    });
    switch (what) {
      case "cut":
        return [{ ...step, target, ms: dice.pick([0, 0, 0, 100, 400]) }];
      case "stall":
        // The longest outlasts the agent's Lease.
        return [{ ...step, target, ms: dice.below(50) ? 100 + dice.below(900) : 15_000 }];
      case "lose replies":
        return [{ ...step, target, count: 1 + dice.below(2), variant: dice.pick(["reset", "reset", "500"]) }];
      case "answer 429":
      case "answer 500":
        return [{ ...step, target, count: 1 + dice.below(3) }];
      case "answer as a gateway":
        return [{ ...step, target, count: 1 + dice.below(3), variant: dice.pick(["404", "403"]) }];
      case "answer deletes as a gateway": {
        // Only an agent deletes often.
        const link = dice.pick(["peers-provider", "peers-provider", "agent-home"]);
        return [{ ...step, target: link, count: 1 + dice.below(3), variant: dice.pick(["404", "404", "403"]) }];
      }
      case "answer all as a gateway":
        return [{ ...step, target, ms: 500 + dice.below(3000), variant: dice.pick(["404", "403"]) }];
      case "refuse a pod's status": {
        // The worst moment for a pod that may run once: its twin comes and goes, and home cannot be told.
        const at = { namespace: dice.pick(steadyNamespaces), name: `once-${index}` };
        const pod: PodPlan = {
          restartPolicy: "Never",
          milliCpu: 1,
          fate: "vanishes",
          afterMs: 0,
          hasToken: !dice.below(2),
        };
        return [
          { ...step, ...at, ms: 2000 + dice.below(2000) },
          { what: "create pods", ...at, pod },
        ];
      }
      case "expire a token":
        return [{ ...step, target: dice.pick(links.filter((link) => link !== "peers-provider")) }];
      case "kill the agent":
        // After the longer time the standby has taken over.
        return [{ ...step, ms: dice.below(6) ? 0 : 18_000 }];
      case "kill a controller":
        return [{ ...step, target: dice.pick(["consumer", "provider"]), count: dice.below(2) }];
      default:
        return [step];
    }
  }

  function operation(): Step[] {
    const kind = dice.weighted({
      pods: 52,
      twin: 6,
      persistentvolumeclaims: 12,
      configmaps: 11,
      secrets: 8,
      services: 7,
      // Joining and leaving are where neighbours can come to harm.
      mapping: shared ? 8 : 4,
    });
    if (kind === "mapping") {
      const namespace = dice.pick(movingNamespaces);
      if (unmapped.delete(namespace)) return [{ what: "create mapping", namespace }];
      if (dice.below(2)) return [{ what: "edit mapping", namespace, variant: dice.pick(["Remote", "LocalAndRemote"]) }];
      unmapped.add(namespace);
      for (let slot = 0; slot < slots.pods; slot++) present.delete(`pods/${namespace}/pod-${slot}`);
      return [{ what: "delete mapping", namespace }];
    }
    const usable = kind === "pods" ? namespaces.filter((each) => !unmapped.has(each)) : namespaces;
    const namespace = dice.pick([...steadyNamespaces, ...usable]);
    if (kind === "twin") return [{ what: "take a twin away", count: dice.below(1000), ms: dice.pick([0, 1000]) }];

    const collides = steadyNamespaces.includes(namespace) && dice.below(15) === 0;
    const name = collides ? takenName : `${kind === "pods" ? "pod" : "item"}-${dice.below(slots[kind])}`;
    const [key, at] = [`${kind}/${namespace}/${name}`, { namespace, name }];
    if (!present.has(key)) {
      present.add(key);
      if (kind === "pods") return [{ what: "create pods", ...at, pod: podPlan() }];
      const isRetained = kind === "persistentvolumeclaims" && !movingNamespaces.includes(namespace) && !dice.below(5);
      return [{ what: `create ${kind}`, ...at, ...(isRetained && { variant: "Retain" }) }];
    }
    if (dice.below(5) < 2) return [{ what: `edit ${kind}`, ...at }];
    present.delete(key);
    return [{ what: `delete ${kind}`, ...at, ...(kind === "pods" && !dice.below(4) && { variant: "force" }) }];
  }

  function podPlan(): PodPlan {
    const restartPolicy = dice.pick(["Always", "OnFailure", "Never"] as const);
    const fates = {
      Always: ["stays", "stays", "stays", "vanishes"],
      OnFailure: ["stays", "Succeeded", "Succeeded", "vanishes"],
      Never: ["stays", "Succeeded", "Failed", "vanishes"],
    } as const;
    return {
      restartPolicy,
      milliCpu: dice.pick([50, 100, 150]),
      fate: dice.pick(fates[restartPolicy]),
      afterMs: dice.pick([0, 300, 2000]),
      hasToken: !dice.below(2),
      uses: dice.pick([undefined, undefined, undefined, "configmaps", "secrets", "persistentvolumeclaims"] as const),
    };
  }
}
