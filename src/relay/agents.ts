import type { TLSSocket } from "node:tls";
import type { LinkKey } from "../api/relay.ts";
import type { Greeting } from "../tunnel/handshake.ts";
import { AnsweringSession, CallingSession, type Answers, type Session } from "../tunnel/session.ts";
import type { Traffic } from "../tunnel/traffic.ts";

/** A relay's sessions with its agents. Several virtual nodes can share a twin namespace, and so a relay. */
export class Agents {
  readonly #traffic: Traffic;
  readonly #answers: Answers;
  readonly #keyIds = new Map<Session, string>();
  readonly #calling = new Map<string, CallingSession>();

  constructor(traffic: Traffic, answers: Answers) {
    this.#traffic = traffic;
    this.#answers = answers;
  }

  accept(socket: TLSSocket, { agent, direction, keyId }: Greeting): void {
    const session =
      direction === "fromAgent"
        ? new AnsweringSession(socket, this.#traffic, this.#answers)
        : this.#call(socket, agent);
    this.#keyIds.set(session, keyId);
    socket.once("close", () => this.#keyIds.delete(session));
  }

  /** The session for calls to this agent, or with no name to any. */
  sessionWith(agent: string | undefined): CallingSession | undefined {
    const sessions = agent === undefined ? [...this.#calling.values()] : [this.#calling.get(agent)];
    return sessions.find((session) => session?.state.value === "up");
  }

  /** Takes no more calls under a key that has been withdrawn. */
  keepOnly(keys: readonly LinkKey[]): void {
    for (const [session, keyId] of this.#keyIds) if (!keys.some(({ id }) => id === keyId)) session.retire();
  }

  destroy(): void {
    for (const session of this.#keyIds.keys()) session.destroy();
  }

  /** An agent may open several connections and keep the best, so one counts only once the agent has begun to use it. */
  #call(socket: TLSSocket, agent: string): CallingSession {
    const session = new CallingSession(socket, this.#traffic);
    session.onStarted(() => {
      this.#calling.get(agent)?.retire();
      this.#calling.set(agent, session);
    });
    socket.once("close", () => this.#calling.get(agent) === session && this.#calling.delete(agent));
    return session;
  }
}
