import type { Socket } from "node:net";

/** A request for a port-forward, with the new connection to the API server that is to carry it. */
export interface ForwardRequest {
  readonly socket: Socket;
  readonly host: string;
  readonly path: string;
  readonly headers: Readonly<Record<string, string | string[]>>;
  /** The pod's port. */
  readonly port: number;
}

export const upgradeWithinMs = 10_000;
