import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { connect, type Socket } from "node:net";
import type { Container } from "../../src/kube/types.ts";
import { messageOf } from "../../src/util/errors.ts";
import { childOf } from "../../src/util/signals.ts";
import { longestTimerMs, pause } from "../../src/util/time.ts";
import { expand } from "./environment.ts";
import { execute } from "./exec.ts";
import { codeOf } from "./machine.ts";
import type { Launch } from "./records.ts";

// Probes and lifecycle hooks.

type Probe = NonNullable<Container["livenessProbe"]>;
type Handler = NonNullable<NonNullable<Container["lifecycle"]>["preStop"]>;

export const loopbackHosts = ["127.0.0.1", "localhost", "::1"];

export interface Subject {
  readonly container: Container;
  readonly launch: Launch;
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

/** Resolves with why it failed, if it did. */
export async function perform(handler: Handler, subject: Subject, signal: AbortSignal): Promise<string | undefined> {
  const { exec, httpGet, tcpSocket, sleep } = handler;
  try {
    if (sleep) await pause(sleep.seconds * 1000, signal);
    if (exec) {
      const code = await (await execute(exec.command ?? [], subject.launch, {}, signal)).exit;
      if (code !== 0) return `the command exited with ${code}`;
    }
    const target = httpGet ?? tcpSocket;
    if (!target) return undefined;
    const port =
      subject.container.ports?.find(({ name }) => name === target.port)?.containerPort ?? Number(target.port);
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

/** Probes until the signal aborts, and tells each result that has met its threshold. */
export async function watchProbe(
  probe: Probe,
  subject: Subject & { readonly startedAt: number },
  signal: AbortSignal,
  tell: (fault: string | undefined) => void,
): Promise<void> {
  const variables = new Map(subject.launch.env);
  const handler = { ...probe, exec: probe.exec && { command: probe.exec.command?.map((w) => expand(w, variables)) } };
  const timeoutMs = Math.min((probe.timeoutSeconds || 1) * 1000, longestTimerMs);
  let [dueAt, streak, failed] = [subject.startedAt + (probe.initialDelaySeconds ?? 0) * 1000, 0, false];
  for (;;) {
    await pause(Math.max(0, dueAt - Date.now()), signal);
    if (signal.aborted) return;
    dueAt = Date.now() + (probe.periodSeconds || 10) * 1000;
    const limit = childOf(signal);
    const timer = setTimeout(() => limit.abort(), timeoutMs);
    const result = await perform(handler, subject, limit.signal);
    const fault = result && limit.signal.aborted ? "timed out" : result;
    clearTimeout(timer);
    limit.abort();
    if (signal.aborted) return;
    [streak, failed] = [failed === !!fault ? streak + 1 : 1, !!fault];
    if (streak >= (failed ? probe.failureThreshold || 3 : probe.successThreshold || 1)) tell(fault);
  }
}
