import { once } from "node:events";
import {
  parseTable,
  portKey,
  strangers,
  type Address,
  type Caller,
  type LinkKey,
  type Port,
  type RelayTable,
  type Route,
  type Target,
} from "../api/relay.ts";
import { forwarder } from "../dns/forwarder.ts";
import { resolve } from "../dns/resolver.ts";
import { serveDns } from "../dns/server.ts";
import { Zone } from "../dns/zone.ts";
import { parseOrder } from "../tunnel/calls.ts";
import { linkServer } from "../tunnel/handshake.ts";
import { Listeners } from "../tunnel/listeners.ts";
import { dial, dialAny, mostTries } from "../tunnel/sockets.ts";
import { Traffic, type End } from "../tunnel/traffic.ts";
import { onAbort } from "../util/signals.ts";
import { Agents } from "./agents.ts";
import { Balancer } from "./balancer.ts";
import { Callers, recognizeWithinMs } from "./callers.ts";
import { OpenNames } from "./open-names.ts";

export interface RelayOptions {
  readonly podName: string;
  /** The pod's address, on which its routes and DNS listen. */
  readonly host: string;
  /** A port-forward arrives on loopback and a direct link on the pod's address, so by default this is every address. */
  readonly link: { readonly host?: string; readonly port: number };
  /** Absent in a relay that serves no DNS. */
  readonly dns?: { readonly port: number; readonly upstreams: readonly Address[] } | undefined;
  readonly say: (line: string) => void;
}

/** The most refused addresses that are logged, once each, so that callers cannot fill the log. */
const mostNotedStrangers = 100;

/** Listens on its table's ports, and passes each call to a twin or to an agent. It dials whatever an agent tells it to. */
export class Relay {
  readonly traffic: Traffic;
  readonly #options: RelayOptions;
  readonly #signal: AbortSignal;
  readonly #agents: Agents;
  readonly #listeners: Listeners;
  readonly #callers = new Callers();
  readonly #openNames: OpenNames;
  readonly #balancer = new Balancer();
  /** Each UDP flow, with its two ends. Nothing else would tell a flow that its endpoint or its caller has gone. */
  readonly #flows = new Map<End, { readonly port: Port; readonly address: string; readonly target: string }>();
  readonly #strangers = new Set<string>();
  #keys: readonly LinkKey[] = [];
  #routes = new Map<string, Route>();
  #zone: Zone | undefined;
  #admitsAnyone = false;
  #isOpen = false;

  constructor(options: RelayOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    this.#openNames = new OpenNames(this.#callers, signal);
    const traffic = (this.traffic = new Traffic(signal));
    this.#agents = new Agents(traffic, {
      onTable: (json) => this.setTable(parseTable(json)),
      onCall(details, caller) {
        const order = parseOrder(details);
        void traffic.carry(caller, async () => order && dialAny(order.protocol, order.to));
      },
    });
    this.#listeners = new Listeners(options.host, (port, address, end) => {
      void traffic.carry(end, () => this.#route(port, address, end));
    });
    onAbort(signal, () => {
      void this.#listeners.set([]);
      this.#agents.destroy();
    });
  }

  get hasAgent(): boolean {
    return !!this.#agents.sessionWith(undefined);
  }

  /** The link's port opens last, since the pod's probe takes it to mean that the relay is ready. */
  async listen(): Promise<void> {
    const { podName, host, link, dns } = this.#options;
    if (dns) {
      const forward = forwarder(dns.upstreams);
      await serveDns(
        { address: host, port: dns.port },
        async (message, address, protocol) => {
          if (this.#isOpen) {
            const ownNames = await this.#openNames.of(address, message);
            return resolve(message, { protocol, forward, zone: this.#zone, ownNames });
          }
          const caller = await this.#recognize(address, recognizeWithinMs.query);
          return resolve(message, { protocol, forward, zone: caller && this.#zone, ownNames: caller?.names });
        },
        this.#signal,
      );
    }
    const server = linkServer(
      podName,
      () => this.#keys,
      (socket, greeting) => (this.#signal.aborted ? socket.destroy() : this.#agents.accept(socket, greeting)),
    );
    await once(server.listen({ ...link, signal: this.#signal }), "listening");
  }

  setKeys(keys: readonly LinkKey[]): void {
    this.#keys = keys;
    this.#agents.keepOnly(keys);
  }

  async setTable({ routes, callers, dns }: RelayTable): Promise<void> {
    this.#routes = new Map(routes.map((route) => [portKey(route), route]));
    this.#zone = dns && new Zone(dns.domain, dns.names);
    this.#admitsAnyone = !callers;
    this.#callers.set(callers ?? []);
    this.#isOpen = !!dns?.isOpen;
    this.#openNames.set(this.#isOpen ? { routes, callers, dns } : { routes });
    for (const [flow, { port, address, target }] of this.#flows) {
      const targets = this.#openTo(this.#callers.get(address), this.#routes.get(portKey(port)));
      if (!targets.some(({ id }) => id === target)) flow.reset();
    }
    for (const { message } of await this.#listeners.set(routes)) this.#options.say(`cannot listen: ${message}`);
  }

  /** With no agent, no table is coming that could name the caller. */
  async #recognize(address: string, withinMs: number): Promise<Caller | undefined> {
    const caller = await this.#callers.recognize(address, this.hasAgent ? withinMs : 0);
    // A wait of 0 means that the port admits unknown callers, so this one is not being refused.
    if (!caller && withinMs > 0) this.#noteStranger(address);
    return caller;
  }

  #noteStranger(address: string): void {
    if (this.#strangers.has(address) || this.#strangers.size >= mostNotedStrangers) return;
    this.#strangers.add(address);
    this.#options.say(
      `refused ${address}, which is not a twin; if that is a node's address, this cluster masquerades calls to Services`,
    );
  }

  async #route(port: Port, address: string, end: End): Promise<End | undefined> {
    const routeNow = (): Route | undefined => this.#routes.get(portKey(port));
    const needsNoName = this.#admitsAnyone || this.#openTo(undefined, routeNow()).length > 0;
    const caller = await this.#recognize(address, needsNoName ? 0 : recognizeWithinMs.connection);
    const route = routeNow();
    if (!route) return undefined;
    const targets = this.#balancer.order(route, this.#openTo(caller, route), address).slice(0, mostTries);
    for (const target of targets) {
      // This comes before the dial, so that a caller's simultaneous first calls agree.
      this.#balancer.remember(route, address, target);
      const callee = target.at
        ? await dial(port.protocol, target.at, target === targets.at(-1))
        : this.#agents.sessionWith(caller?.agent)?.call({ ...port, caller: address, target: target.id });
      if (!callee) continue;
      if (port.protocol === "UDP" && !end.stream.destroyed) {
        this.#flows.set(end, { port, address, target: target.id });
        end.stream.once("close", () => this.#flows.delete(end));
      }
      return callee;
    }
    return undefined;
  }

  /** The targets that this caller may reach, and can now. A stranger may reach only the twins of a public route. */
  #openTo(caller: Caller | undefined, route: Route | undefined): Target[] {
    const reachesAgent = (!!caller || this.#admitsAnyone) && !!this.#agents.sessionWith(caller?.agent);
    const reachesTwins = !!caller || !!route?.isPublic;
    return (route?.targets ?? []).filter(({ at, denied }) =>
      at ? reachesTwins && !denied?.includes(caller?.group ?? strangers) : reachesAgent,
    );
  }
}
