import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { connect, type Socket } from "node:net";
import type { Container } from "../../src/kube/types.ts";
import { messageOf } from "../../src/util/errors.ts";
import { pause } from "../../src/util/time.ts";
import { execute } from "./exec.ts";
import { codeOf } from "./machine.ts";
import type { Launch, Run } from "./records.ts";

// The actions that probes and lifecycle hooks share: exec, httpGet, tcpSocket and sleep.

type Handler = NonNullable<NonNullable<Container["lifecycle"]>["preStop"]>;

export const loopbackHosts = ["127.0.0.1", "localhost", "::1"];

/** One run of a container, as its probes and hooks see it. */
export interface RunningContainer {
  readonly container: Container;
  readonly launch: Launch;
  readonly run: Run;
  /** Aborts when the run has ended. */
  readonly life: AbortSignal;
  /** Saves the run's record, and reconciles the pod. */
  readonly changed: () => void;
  /** Stops the run, by default within the pod's grace period. */
  readonly fail: (fault: string, graceSeconds?: number) => void;
}

/** A server that listens on "localhost" may have either address. */
export async function connectToLoopback(port: number, signal: AbortSignal): Promise<Socket> {
  const to = async (host: string): Promise<Socket> => {
    const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
    await once(socket, "connect", { signal }).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
    return socket;
  };
  return to("127.0.0.1").catch((error: unknown) =>
    codeOf(error) === "ECONNREFUSED" ? to("::1").catch(() => Promise.reject(error)) : Promise.reject(error),
  );
}

/** Runs a handler once. Returns why it failed, if it did. */
export async function runHandler(
  handler: Handler,
  running: RunningContainer,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { exec, httpGet, tcpSocket, sleep } = handler;
  try {
    if (sleep) await pause(sleep.seconds * 1000, signal);
    if (exec) {
      const code = await (await execute(exec.command ?? [], running.launch, {}, signal)).exit;
      if (code !== 0) return `the command exited with ${code}`;
    }
    const target = httpGet ?? tcpSocket;
    if (!target) return undefined;
    const port =
      running.container.ports?.find(({ name }) => name === target.port)?.containerPort ?? Number(target.port);
    if (!port) return `the container has no port named ${target.port}`;
    const socket = await connectToLoopback(port, signal);
    const status = httpGet ? await get(httpGet, socket, signal).finally(() => socket.destroy()) : 200;
    socket.destroy();
    return status >= 200 && status < 400 ? undefined : `HTTP status ${status}`;
  } catch (error) {
    return messageOf(error);
  }
}

async function get(action: NonNullable<Handler["httpGet"]>, socket: Socket, signal: AbortSignal): Promise<number> {
  const { path = "/", scheme, httpHeaders = [] } = action;
  const own = {
    host: socket.remoteAddress,
    port: socket.remotePort,
    path: path.replace(/^\/?/, "/").replace(/[^!-~]+/gu, encodeURIComponent),
    headers: { "User-Agent": "kube-probe/twinlet", Accept: "*/*" },
    signal,
  };
  // A kubelet checks no certificate either.
  const request =
    scheme === "HTTPS"
      ? https.request({ ...own, agent: new https.Agent({ socket, rejectUnauthorized: false }) })
      : http.request({ ...own, createConnection: () => socket });
  request.on("error", () => {});
  for (const { name } of httpHeaders) request.removeHeader(name);
  for (const { name, value } of httpHeaders) request.appendHeader(name, value);
  const [response] = (await once(request.end(), "response")) as [http.IncomingMessage];
  response.destroy();
  return response.statusCode ?? 0;
}
