import { createHmac } from "node:crypto";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { connect, createServer, type Server, type TLSSocket } from "node:tls";
import type { LinkKey } from "../api/relay.ts";

// An agent and a relay prove themselves to each other by TLS 1.3 with a pre-shared key. The key is derived from
// their Secret and the relay pod's name, so a connection that reaches another relay fails.

/** Only an HTTP/2 client can open streams, so there is one connection for the calls of each side. */
export const directions = ["fromAgent", "fromRelay"] as const;
export type Direction = (typeof directions)[number];

/** What an agent says of a connection. The handshake covers it, so it cannot be altered on the way. */
export interface Greeting {
  readonly keyId: string;
  readonly direction: Direction;
  readonly agent: string;
}

const tlsOptions = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const;
const handshakeWithinMs = 10_000;
/** A relay drops the oldest handshake for one more. Refusing the newest would let a stranger lock the agent out. */
export const mostHandshakes = 256;

function keyFor({ secret }: LinkKey, podName: string): Buffer {
  return createHmac("sha256", secret).update(podName).digest();
}

export function parseGreeting(identity: string): Greeting | undefined {
  const [, keyId, said, agent] = /^(\w{1,32}) (\w+) (\w{1,64})$/.exec(identity) ?? [];
  const direction = directions.find((each) => each === said);
  return keyId && direction && agent ? { keyId, direction, agent } : undefined;
}

/** The agent's side. It closes the connection if the peer lacks the key. */
export async function greetRelay(
  connection: Duplex,
  podName: string,
  key: LinkKey,
  { direction, agent }: Omit<Greeting, "keyId">,
): Promise<TLSSocket> {
  if (connection.destroyed) throw connection.errored ?? new Error("the connection was closed");
  const socket = connect({
    ...tlsOptions,
    socket: connection,
    // With no authority to trust, no certificate can stand in for the key.
    ca: [],
    // NODE_TLS_REJECT_UNAUTHORIZED would otherwise turn that check off.
    rejectUnauthorized: true,
    checkServerIdentity: () => undefined,
    pskCallback: () => ({ psk: keyFor(key, podName), identity: `${key.id} ${direction} ${agent}` }),
  });
  socket.on("error", () => {}).once("close", () => connection.destroy());
  const timer = setTimeout(() => socket.destroy(new Error("the relay did not answer")), handshakeWithinMs);
  await new Promise((resolve, reject) => {
    socket.once("secureConnect", resolve).once("error", reject);
    socket.once("close", () => reject(new Error("the connection was closed")));
  }).finally(() => clearTimeout(timer));
  return socket;
}

/** The relay's side. It has no certificate, so only a caller with a key gets through. */
export function linkServer(
  podName: string,
  keys: () => readonly LinkKey[],
  onAgent: (socket: TLSSocket, greeting: Greeting) => void,
): Server {
  const greetings = new WeakMap<TLSSocket, Greeting>();
  const pskCallback = (socket: TLSSocket, identity: string): Buffer | null => {
    const greeting = parseGreeting(identity);
    const key = keys().find(({ id }) => id === greeting?.keyId);
    if (!greeting || !key) return null;
    // A caller may offer several identities. Only the last that is asked about can be the one that it proves.
    greetings.set(socket, greeting);
    return keyFor(key, podName);
  };
  const options = { ...tlsOptions, pskCallback, handshakeTimeout: handshakeWithinMs, noDelay: true };
  const handshakes = new Map<string, Socket>();
  const nameOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
  const server = createServer(options, (socket) => {
    handshakes.delete(nameOf(socket));
    // A resumed session has no greeting, and its key may have been withdrawn since.
    const greeting = greetings.get(socket.on("error", () => {}));
    if (greeting) onAgent(socket, greeting);
    else socket.destroy();
  });
  server.on("connection", (socket: Socket) => {
    const name = nameOf(socket);
    handshakes.set(name, socket);
    socket.once("close", () => handshakes.get(name) === socket && handshakes.delete(name));
    for (const [oldestName, oldest] of handshakes) {
      if (handshakes.size <= mostHandshakes) break;
      handshakes.delete(oldestName);
      oldest.destroy();
    }
  });
  // A failure to accept one connection is an error of the server.
  return server.on("error", () => {}).on("tlsClientError", (_error, socket) => socket.destroy());
}
