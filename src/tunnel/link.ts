import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import type { Address, LinkKey } from "../api/relay.ts";
import { derive, Live } from "../util/live.ts";
import { pause } from "../util/time.ts";
import type { Order } from "./calls.ts";
import { greetRelay, type Direction } from "./handshake.ts";
import { Line, linkPaths, type LineOptions, type LineState, type LinkPath } from "./line.ts";
import { AnsweringSession, CallingSession, type Answers } from "./session.ts";
import { openTcp } from "./sockets.ts";
import type { End, Traffic } from "./traffic.ts";

/** A pod that runs the relay program, and how to reach it. */
export interface RelayPod {
  readonly cluster: "consumer" | "provider";
  readonly namespace: string;
  readonly name: string;
  readonly keys: readonly LinkKey[];
  /** An address that leads to it without the API server. */
  readonly direct?: Address | undefined;
}

export interface LinkOptions extends Pick<Answers, "onCall"> {
  readonly agent: string;
  readonly traffic: Traffic;
  readonly portForward: (pod: RelayPod) => Promise<Duplex>;
}

const connectWithinMs = 5000;
const resendTableMs = 1000;

/** An agent's connections to one relay. The link is up once calls go both ways and the relay has its table. */
export class Link {
  readonly state: Live<LineState>;
  readonly #options: LinkOptions;
  readonly #signal: AbortSignal;
  readonly #fromAgent: Line<CallingSession>;
  readonly #fromRelay: Line<AnsweringSession>;
  readonly #hasTable = new Live(false);
  readonly #sent = new WeakMap<CallingSession, { readonly table: string; readonly lateTables: number }>();
  readonly #sending = new WeakSet<CallingSession>();
  #pod: RelayPod;
  #table: string | undefined;
  /** Counts the tables that ended on a replaced session. Each may have overwritten a newer one. */
  #lateTables = 0;

  constructor(pod: RelayPod, options: LinkOptions, signal: AbortSignal) {
    const { traffic, onCall } = options;
    this.#pod = pod;
    this.#options = options;
    this.#signal = signal;
    const common = (direction: Direction): Omit<LineOptions<CallingSession>, "start"> => ({
      choices: () => ({ keys: this.#pod.keys, paths: this.#pod.direct ? linkPaths : ["portForward"] }),
      open: (path, key) => this.#open(direction, path, key),
      retiresSessions: direction === "fromAgent",
    });
    const startCalling = (socket: TLSSocket): CallingSession => {
      const session = new CallingSession(socket, traffic);
      queueMicrotask(() => void this.#sendTable());
      return session;
    };
    this.#fromAgent = new Line({ ...common("fromAgent"), start: startCalling }, signal);
    this.#fromRelay = new Line(
      { ...common("fromRelay"), start: (socket) => new AnsweringSession(socket, traffic, { onCall }) },
      signal,
    );
    const lines = [this.#fromAgent.state, this.#fromRelay.state];
    const combined = (): LineState => {
      const states = lines.map(({ value }) => value);
      if (!this.#hasTable.value || states.some(({ path }) => !path))
        return { problem: states.find(({ problem }) => problem)?.problem };
      return states.find(({ path }) => path !== "direct") ?? { path: "direct" };
    };
    this.state = derive([...lines, this.#hasTable], combined, signal);
    this.#fromAgent.state.follow(() => void this.#sendTable(), signal);
    this.update(pod);
  }

  update(pod: RelayPod): void {
    this.#pod = pod;
    this.#fromAgent.improve();
    this.#fromRelay.improve();
  }

  setTable(json: string): void {
    this.#table = json;
    void this.#sendTable();
  }

  /** Undefined while the link is down. */
  call(order: Order): End | undefined {
    return this.#fromAgent.session?.call(order);
  }

  async #open(direction: Direction, path: LinkPath, key: LinkKey): Promise<TLSSocket> {
    const { agent, portForward } = this.#options;
    const pod = this.#pod;
    const connection = await (path === "direct" && pod.direct
      ? openTcp(pod.direct, connectWithinMs)
      : portForward(pod));
    return greetRelay(connection, pod.name, key, { direction, agent });
  }

  /** Sends a session one table at a time. Each new session gets it again, since the relay may have restarted. */
  async #sendTable(): Promise<void> {
    const [session, table, lateTables] = [this.#fromAgent.session, this.#table, this.#lateTables];
    if (!session) return this.#hasTable.set(false);
    const sent = this.#sent.get(session);
    if (sent) this.#hasTable.set(true);
    if (!table || this.#sending.has(session) || (sent?.table === table && sent.lateTables === lateTables)) return;
    this.#sending.add(session);
    await session.sendTable(table).then(
      () => this.#sent.set(session, { table, lateTables }),
      () => pause(resendTableMs, this.#signal),
    );
    this.#sending.delete(session);
    if (session !== this.#fromAgent.session && table !== this.#table) this.#lateTables++;
    if (!this.#signal.aborted) await this.#sendTable();
  }
}
