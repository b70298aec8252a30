import { readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Agent as Connections, createServer, request } from "node:https";
import { pipeline } from "node:stream";
import type { TestContext } from "vitest";
import { listenOnLoopback } from "../bed/ports.ts";
import type { Agent } from "./agent.ts";
import * as shared from "./beds.ts";

interface Call {
  request: IncomingMessage;
  /** Sends the request on to the API server. */
  pass: () => void;
  /** Answers as a gateway with no route does. */
  refuse: (code: number) => void;
}

/** An HTTP proxy between an agent and one API server of the shared bed. Call it before `agent.start()`. */
export async function startGateway(context: TestContext, agent: Agent, side: "consumer" | "provider") {
  const read = (file: string) => readFileSync(shared.bed.path(side, file));
  const upstream = new Connections({ keepAlive: true, ca: read("ca.crt") });
  const gateway = {
    /** Decides what becomes of each request. */
    route: ({ pass }: Call): unknown => pass(),
    /** Headers of the API server's replies that are not passed on. */
    droppedHeaders: [] as string[],
    cutConnections: () => server.closeAllConnections(),
  };
  const forward = (incoming: IncomingMessage, response: ServerResponse) => {
    const { host, ...headers } = incoming.headers;
    const url = `${shared.bed.adminAccess(side).server}${incoming.url}`;
    const outgoing = request(url, { method: incoming.method, headers, agent: upstream }, (reply) => {
      for (const name of gateway.droppedHeaders) delete reply.headers[name];
      response.writeHead(reply.statusCode!, reply.headers).flushHeaders();
      pipeline(reply, response, () => {});
    });
    incoming.pipe(outgoing.on("error", () => response.destroy()));
  };
  const tls = { cert: read("server.crt"), key: read("server.key"), keepAliveTimeout: 120_000 };
  const server = createServer(tls, (incoming, response) =>
    gateway.route({
      request: incoming,
      pass: () => forward(incoming, response),
      refuse: (code) => response.writeHead(code).end(code === 404 ? "404 page not found\n" : "<h1>Forbidden</h1>"),
    }),
  );
  const port = await listenOnLoopback(server);
  context.onTestFinished(() => {
    server.close().closeAllConnections();
    upstream.destroy();
  });
  await agent.identities[side].writeKubeconfig(agent.kubeconfigs[side], `https://127.0.0.1:${port}`);
  return gateway;
}
