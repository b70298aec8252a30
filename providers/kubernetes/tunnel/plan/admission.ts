import { portKey, type Address } from "../../../../src/api/relay.ts";
import { allowsAt, isAllowed } from "../../../../src/network/policy-check.ts";
import { isOwnNode } from "../../../../src/translate/context.ts";
import type { Arrival } from "../../../../src/tunnel/calls.ts";
import { mostTries } from "../../../../src/tunnel/sockets.ts";
import { shuffled } from "../../../../src/util/shuffle.ts";
import { targetIdOf, usable } from "./backends.ts";
import type { Facts, Offloaded } from "./facts.ts";
import type { Entrance } from "./inbound.ts";
import type { OutboundPlan } from "./outbound.ts";

// The agent's verdict on each call. Nothing that a relay says is trusted beyond who it claims the caller is.

/** The addresses on the consumer to try for a call that has come through the relay of a twin namespace. */
export function admitOutbound(arrival: Arrival, twinNamespace: string, plan: OutboundPlan, facts: Facts): Address[] {
  const { protocol } = arrival;
  const exit = plan.relays.get(twinNamespace)?.exits.get(portKey(arrival));
  const caller = plan.callers.get(arrival.caller)?.pod;
  if (!exit || !caller || !isOwnNode(facts.context, caller.spec.nodeName)) return [];
  const { backends, portName } = exit;
  // The relay's table is a moment older than the plan, so its choice may have begun to terminate.
  const chosen = backends.filter(
    (each) => targetIdOf(each, portName) === arrival.target && (each.isReady || each.isServing),
  );
  const others = usable(backends, portName).filter((each) => targetIdOf(each, portName) !== arrival.target);
  const addresses: Address[] = [];
  for (const { address, ports, pod } of [...chosen.slice(0, 1), ...shuffled(others)]) {
    const port = ports.get(portName);
    const to = { address, pod };
    if (port && isAllowed({ from: { pod: caller }, to, protocol, port }, facts)) addresses.push({ address, port });
    if (addresses.length === mostTries) break;
  }
  return addresses;
}

/** The twin for a call on the consumer. The consumer's own network plug-in has applied the caller's policies. */
export function admitInbound({ caller }: Arrival, entrance: Entrance, facts: Facts): Offloaded | undefined {
  const twin = facts.offloaded.get(entrance.podUid);
  const from = { address: caller, pod: facts.podAt(caller) };
  const connection = { from, to: { pod: twin?.pod }, protocol: entrance.protocol, port: entrance.podPort };
  return twin && allowsAt("Ingress", connection, facts) ? twin : undefined;
}
