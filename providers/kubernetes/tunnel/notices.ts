import { records } from "../../../src/api/names.ts";
import { warnOnNode } from "../../../src/api/node-events.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { pods, services } from "../../../src/kube/resources.ts";
import type { ProviderOptions } from "../options.ts";
import { relayAddressOf } from "./naming.ts";
import { backendsOf } from "./plan/backends.ts";
import type { Facts, Offloaded } from "./plan/facts.ts";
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
export class Notices {
  /** Why each pod has been told to restart, by its UID. The recorder does not remember that many. */
  #told = new Map<string, string>();

  tell(options: ProviderOptions, findings: Findings): void {
    const { recorder, homePods } = options;
    const before = this.#told;
    this.#told = new Map();
    for (const pod of homePods.list()) {
      const uid = pod.metadata.uid ?? "";
      const [problem, message] = [findings.ofPods.get(uid), whyRestart(findings.facts.offloaded.get(uid), findings)];
      if (problem) recorder.record(pods, pod, warning("NotReachable", problem));
      if (!message) continue;
      this.#told.set(uid, message);
      if (before.get(uid) !== message)
        recorder.recordOnce(pods, pod, { type: "Normal", reason: "RestartNeeded", message });
    }
    tellServicesAndNode(options, findings);
  }
}

function whyRestart(offloaded: Offloaded | undefined, { facts, relays }: Findings): string | undefined {
  if (!offloaded) return undefined;
  const [given, has] = [relayAddressOf(offloaded.twin), relays.clusterIpOf(offloaded.twinNamespace)];
  if (given && has && given !== has)
    return "The address of the pod's DNS server has been lost; restart it to give it the new one";
  const had = offloaded.twin.metadata.annotations?.[records.relay];
  if (!!had === facts.context.network.isTunnel) return undefined;
  return had
    ? "The pod was started with the tunnel, and a relay keeps running for it; restart it to stop using that"
    : "The pod was started without the tunnel; restart it to give it this cluster's DNS names and API server";
}

function tellServicesAndNode({ recorder }: ProviderOptions, { facts, plan, relays, problems }: Findings): void {
  const { nodeName, mapping } = facts.context;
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
