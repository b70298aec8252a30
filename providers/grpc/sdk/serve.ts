import { createServer, type Socket } from "node:net";
import grpc from "@grpc/grpc-js";
import { onAbort } from "../../../src/util/signals.ts";
import { parseAddress, readTls, type Address } from "../protocol/address.ts";
import { channelOptions, service } from "../protocol/service.ts";
import { callsOf } from "./calls.ts";
import type { Provider } from "./plugin.ts";
import { PodTable } from "./pod-table.ts";
import { listen } from "./socket.ts";

export interface ServeOptions {
  /** unix:///absolute/path, or host:port with the three files. */
  readonly address: string;
  /** Paths of PEM files: the authority that has signed the agents' certificates, and this server's certificate and key. */
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  /** Closes the server. */
  readonly signal?: AbortSignal | undefined;
}

export interface Served {
  readonly address: string;
  /** Ends all calls and removes the socket. The pods are left as they are. */
  close(): Promise<void>;
}

/** Serves a provider to agents. Resolves once it listens and has started. */
export async function serve(provider: Provider, { address, signal, ...files }: ServeOptions): Promise<Served> {
  return serveAt(provider, parseAddress(address, files, "ca, cert and key"), signal);
}

export async function serveAt(provider: Provider, address: Address, signal?: AbortSignal): Promise<Served> {
  const server = new grpc.Server(channelOptions);
  const injector = server.createConnectionInjector(credentialsFor(address));
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    injector.injectConnection(socket);
  });

  const closed = new AbortController();
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= new Promise((resolve) => {
      listener.close(() => resolve());
      server.forceShutdown();
      for (const socket of sockets) socket.destroy();
      closed.abort();
    }));

  // The address is claimed first, so that a second copy of a plug-in ends before it has touched any pod.
  const table = new PodTable();
  const listening = listen(listener, address);
  const started = listening.then(() => provider.start(table));
  server.addService(service, callsOf(provider, table, started, closed.signal));
  try {
    await started;
  } catch (error) {
    await close();
    throw error;
  }
  // Running out of descriptors costs one connection, and not the process.
  listener.on("error", () => {});
  if (signal)
    onAbort(
      closed.signal,
      onAbort(signal, () => void close()),
    );
  return { address: await listening, close };
}

function credentialsFor(address: Address): grpc.ServerCredentials {
  if ("socket" in address) return grpc.ServerCredentials.createInsecure();
  const { ca, cert, key } = readTls(address.tls);
  return grpc.ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], true);
}
