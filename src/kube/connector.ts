import type { Socket } from "node:net";
import { createSecureContext, rootCertificates } from "node:tls";
import { buildConnector, Client } from "undici";
import { hostOf, joinHostPort } from "../util/addresses.ts";
import type { Credential } from "./config/credentials.ts";

export type Connector = buildConnector.connector;

const connectTimeoutMs = 10_000;

/** Opens sockets to the credential's server, through its proxy if it has one. */
export function connectorFor({ tls, proxyUrl }: Pick<Credential, "tls" | "proxyUrl">, allowH2: boolean): Connector {
  // Parsing the certificates is the costliest part of a connection, so it is done once.
  const secureContext = createSecureContext(tls);
  const connect = buildConnector({
    ...tls,
    secureContext,
    allowH2,
    timeout: connectTimeoutMs,
    keepAliveInitialDelay: 15_000,
  });
  if (!proxyUrl) return connect;

  const proxy = new URL(proxyUrl);
  const tunnel = proxy.protocol.startsWith("socks") ? socksTunnel : httpTunnel;
  // kubectl checks an HTTPS proxy against the cluster's CA.
  const ca = tls.ca && proxy.protocol === "https:" ? [tls.ca, ...rootCertificates] : undefined;
  const connectToProxy = buildConnector({ ca, rejectUnauthorized: tls.rejectUnauthorized, timeout: connectTimeoutMs });
  return (options, callback) => {
    const secure = options.protocol === "https:";
    tunnel(proxy, options.hostname, Number(options.port || (secure ? 443 : 80)), connectToProxy).then(
      (httpSocket) => {
        if (!secure) return callback(null, httpSocket);
        try {
          connect({ ...options, httpSocket }, callback);
        } catch (error) {
          httpSocket.destroy();
          callback(error as Error, null);
        }
      },
      (cause: Error) => callback(new Error(`proxy ${proxy.host}: ${cause.message}`, { cause }), null),
    );
  };
}

export function openSocket(connect: Connector, origin: URL): Promise<Socket> {
  const { host, protocol, port } = origin;
  return new Promise((resolve, reject) =>
    connect({ host, hostname: hostOf(origin), protocol, port }, (error, socket) =>
      error ? reject(error) : resolve(socket),
    ),
  );
}

async function httpTunnel(proxy: URL, host: string, port: number, connect: Connector): Promise<Socket> {
  const target = joinHostPort(host, port);
  const login = `${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`;
  const client = new Client(proxy.origin, {
    // undici takes the TLS name from the Host header, which here names the API server and not the proxy.
    connect: (options, callback) => connect({ ...options, servername: undefined }, callback),
    headersTimeout: connectTimeoutMs,
  });
  try {
    const { statusCode, socket } = await client.connect({
      path: target,
      headers: {
        host: target,
        ...(proxy.username && { "proxy-authorization": `Basic ${Buffer.from(login).toString("base64")}` }),
      },
    });
    // Nothing else listens until the tunnel is handed on.
    socket.on("error", () => {});
    if (statusCode === 200) return socket as Socket;
    socket.destroy();
    throw new Error(`CONNECT was answered with HTTP ${statusCode}`);
  } finally {
    await client.close();
  }
}

async function socksTunnel(proxy: URL, host: string, port: number): Promise<Socket> {
  const { SocksClient } = (await import("socks")).default;
  const { socket } = await SocksClient.createConnection({
    command: "connect",
    destination: { host, port },
    timeout: connectTimeoutMs,
    proxy: {
      type: 5,
      host: hostOf(proxy),
      port: Number(proxy.port || 1080),
      userId: decodeURIComponent(proxy.username),
      password: decodeURIComponent(proxy.password),
    },
  });
  return socket.on("error", () => {});
}
