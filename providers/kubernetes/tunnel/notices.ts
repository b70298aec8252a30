import { records } from "../../../src/api/names.ts";
import { warnOnNode } from "../../../src/api/node-events.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { pods, services } from "../../../src/kube/resources.ts";
import type { ProviderOptions } from "../options.ts";
import { backendsOf } from "./plan/backends.ts";
import type { Facts } from "./plan/facts.ts";
import type { OutboundPlan } from "./plan/outbound.ts";
import type { Relays } from "./relays.ts";

export interface Findings {
  readonly facts: Facts;
  readonly plan: OutboundPlan;
  readonly relays: Relays;
  /** Why the tunnel is down, by twin namespace. */
  readonly problems: ReadonlyMap<string, string>;
  /** By the pod's UID. */
  readonly ofPods: ReadonlyMap<string, string>;
}

/** Puts what the tunnel cannot do on the pods, Services and Node that it concerns. */
export function tellOfProblems({ recorder, homePods }: ProviderOptions, findings: Findings): void {
  const { facts, plan, relays, problems, ofPods } = findings;
  const { nodeName, mapping, network } = facts.context;

  for (const pod of homePods.list()) {
    const uid = pod.metadata.uid ?? "";
    const [problem, twin] = [ofPods.get(uid), facts.offloaded.get(uid)?.twin];
    if (problem) recorder.record(pods, pod, warning("NotReachable", problem));
    if (!twin || !!twin.metadata.annotations?.[records.relay] === network.isTunnel) continue;
    const message = network.isTunnel
      ? "The pod was started without the tunnel; restart it to give it this cluster's DNS names and API server"
      : "The pod was started with the tunnel, and a relay keeps running for it; restart it to stop using that";
    recorder.recordOnce(pods, pod, { type: "Normal", reason: "RestartNeeded", message });
  }

  for (const service of problems.size > 0 ? facts.services : []) {
    const namespace = service.metadata.namespace ?? "";
    const problem = problems.get(mapping.twinNamespace(namespace) ?? "");
    if (!problem || facts.offloadedIn(namespace).length === 0 || backendsOf(service, facts).length === 0) continue;
    const message = `No call crosses between this cluster and the pods on node ${nodeName}, because ${problem}`;
    recorder.record(services, service, warning("TunnelUnavailable", message));
  }

  const unreachable = (cause: string): ReturnType<typeof warning> =>
    warning("EndpointNotReflected", `Pods on node ${nodeName} cannot reach all of this Service: ${cause}`);
  for (const [service, cause] of plan.overflows) recorder.record(services, service, unreachable(cause));
  for (const [namespace, { aliases }] of plan.relays) {
    for (const message of relays.lesserProblemsIn(namespace))
      warnOnNode(recorder, nodeName, "RelayIncomplete", message);
    for (const alias of aliases) {
      const problem = relays.problemWithAlias(namespace, alias);
      if (problem) recorder.record(services, alias.source, unreachable(problem));
    }
  }
}
