import type { IncomingHttpHeaders } from "node:http";
import type { StreamRequest } from "../backend/access.ts";
import { Rejection, type Call } from "../http/call.ts";
import { omit } from "../kube/objects.ts";
import type { Query } from "../kube/resources.ts";

// From a kubelet's parameters to an API server's. Only known names pass, so a caller cannot add one of their own.

const logParameters = [
  "follow",
  "previous",
  "sinceSeconds",
  "sinceTime",
  "timestamps",
  "tailLines",
  "limitBytes",
  "stream",
];

export function logOptions(query: URLSearchParams, container: string): Query {
  const given = logParameters.flatMap((name) => (query.get(name) ? [[name, query.get(name)]] : []));
  const tail = query.get("tail");
  return { ...(tail && tail !== "all" && { tailLines: tail }), ...(Object.fromEntries(given) as Query), container };
}

export function streamRequest(
  { request, query }: Pick<Call, "request" | "query">,
  kind: StreamRequest["kind"],
  container?: string,
): StreamRequest {
  const { method, headers } = request;
  const protocol = headers.upgrade ?? "";
  const isWebSocket = protocol.toLowerCase() === "websocket";
  if (!isWebSocket && protocol.toUpperCase() !== "SPDY/3.1") {
    throw new Rejection(400, "Upgrade request required: this takes SPDY/3.1 or a WebSocket");
  }
  if (isWebSocket && (method !== "GET" || !headers["sec-websocket-key"])) {
    throw new Rejection(400, "a WebSocket needs a GET with Sec-WebSocket-Key");
  }
  return {
    kind,
    // Roles often grant only `create`, which is a POST.
    method: isWebSocket ? "GET" : "POST",
    protocol,
    headers: negotiationHeaders(request.headersDistinct),
    options:
      kind === "portforward"
        ? { ports: query.getAll("port").join(",") || undefined }
        : commandOptions(query, kind, container),
  };
}

function commandOptions(query: URLSearchParams, kind: "exec" | "attach", container: string | undefined): Query {
  const [stdin, stdout, stderr, tty] = ["input", "output", "error", "tty"].map((name) => query.get(name) === "1");
  if (!stdin && !stdout && !stderr) throw new Rejection(400, "you must specify at least 1 of stdin, stdout, stderr");
  return { container, stdin, stdout, stderr, tty, command: kind === "exec" ? query.getAll("command") : undefined };
}

export function negotiationHeaders(headers: NodeJS.Dict<string | string[]>): IncomingHttpHeaders {
  return omit(headers, (name) => !/^(sec-websocket-|x-stream-protocol-version$)/.test(name));
}
