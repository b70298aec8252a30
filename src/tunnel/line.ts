import type { TLSSocket } from "node:tls";
import type { LinkKey } from "../api/relay.ts";
import { messageOf } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import { onAbort } from "../util/signals.ts";
import { backoffMs } from "../util/time.ts";
import type { Session } from "./session.ts";

/** The ways to a relay, the better first. */
export const linkPaths = ["direct", "portForward"] as const;
export type LinkPath = (typeof linkPaths)[number];

export interface LineOptions<S extends Session> {
  /** The paths and keys that may be tried now, each with the better first. */
  readonly choices: () => { readonly paths: readonly LinkPath[]; readonly keys: readonly LinkKey[] };
  readonly open: (path: LinkPath, key: LinkKey) => Promise<TLSSocket>;
  readonly start: (socket: TLSSocket) => S;
  /** A relay stops using a session by itself when it has a newer one, and no call in flight is lost by that. */
  readonly retiresSessions: boolean;
}

export interface LineState {
  /** Undefined while the line is down. */
  readonly path?: LinkPath | undefined;
  /** Why it is down. Undefined until something has failed. */
  readonly problem?: string | undefined;
}

const retryMs = { first: 200, longest: 2000, toImprove: 5000 };
/** An attempt that hangs gets company after this long, since the cause of its hanging may have ended. */
const patienceMs = 2000;

/** Keeps one session open to a relay. It moves to a better path or a newer key without cutting a call. */
export class Line<S extends Session> {
  readonly state = new Live<LineState>({});
  readonly #options: LineOptions<S>;
  readonly #signal: AbortSignal;
  readonly #attemptedAt = new Map<LinkPath, number>();
  #current: { readonly session: S; readonly path: LinkPath; readonly keyId: string } | undefined;
  #problem: string | undefined;
  #rounds = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: LineOptions<S>, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    onAbort(signal, () => clearTimeout(this.#timer));
  }

  /** The session for new calls, if there is one. */
  get session(): S | undefined {
    return this.#current?.session.state.value === "up" ? this.#current.session : undefined;
  }

  /** Tries every path and key that is better than the present one. Call it at first, and when the choices change. */
  improve(): void {
    clearTimeout(this.#timer);
    if (this.#signal.aborted) return;
    const { paths, keys } = this.#options.choices();
    const better = paths.filter((path) => keys.some(({ id }) => this.#isBetter(path, id)));
    if (better.length === 0 && this.session) return void (this.#rounds = 0);
    for (const path of better) void this.#attempt(path, keys);
    this.#improveAfter(this.session ? retryMs.toImprove : backoffMs(++this.#rounds, retryMs.first, retryMs.longest));
  }

  #isBetter(path: LinkPath, keyId: string): boolean {
    const { paths, keys } = this.#options.choices();
    const rank = (of: LinkPath, id: string): number => {
      const [pathRank, keyRank] = [paths.indexOf(of), keys.findIndex((key) => key.id === id)];
      return pathRank < 0 || keyRank < 0 ? Infinity : keyRank * linkPaths.length + pathRank;
    };
    const current = this.#current;
    return !current || !this.session || rank(path, keyId) < rank(current.path, current.keyId);
  }

  /** A relay learns of a new key only when its kubelet refreshes the Secret, so the older one is tried next. */
  async #attempt(path: LinkPath, keys: readonly LinkKey[]): Promise<void> {
    const startedAt = performance.now();
    if (startedAt - (this.#attemptedAt.get(path) ?? -Infinity) < patienceMs) return;
    this.#attemptedAt.set(path, startedAt);
    for (const key of keys) {
      if (this.#signal.aborted || !this.#isBetter(path, key.id)) break;
      try {
        this.#adopt(await this.#options.open(path, key), path, key.id);
      } catch (error) {
        // The direct path has a fallback, so its failure is not why the line is down.
        if (path === "portForward") this.#problem = messageOf(error);
        this.#report();
      }
    }
    if (this.#attemptedAt.get(path) === startedAt) this.#attemptedAt.delete(path);
  }

  #adopt(socket: TLSSocket, path: LinkPath, keyId: string): void {
    if (this.#signal.aborted || !this.#isBetter(path, keyId)) return void socket.destroy();
    const session = this.#options.start(socket);
    socket.once(
      "close",
      onAbort(this.#signal, () => session.destroy()),
    );
    const replaced = this.#current?.session;
    this.#current = { session, path, keyId };
    // Retire it only now, or the line would report its end, and the pods behind it would leave their Services.
    if (this.#options.retiresSessions) replaced?.retire();
    session.state.follow((state) => {
      if (this.#current?.session !== session) return;
      this.#problem = { up: undefined, stalled: "the relay is silent", over: "the connection was closed" }[state];
      this.#report();
      // A relay that hangs up at once must not be called again at once.
      if (state !== "up") this.#improveAfter(backoffMs(1, retryMs.first, retryMs.longest));
    });
  }

  #improveAfter(delayMs: number): void {
    clearTimeout(this.#timer);
    if (!this.#signal.aborted) this.#timer = setTimeout(() => this.improve(), delayMs);
  }

  #report(): void {
    this.state.set(this.session ? { path: this.#current?.path } : { problem: this.#problem });
  }
}
