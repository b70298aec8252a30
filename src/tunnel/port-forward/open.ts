import type { Duplex } from "node:stream";
import type { Credential } from "../../kube/config/credentials.ts";
import { connectorFor, openSocket } from "../../kube/connector.ts";
import { hasCode } from "../../kube/errors.ts";
import type { NamespacedRef } from "../../kube/objects.ts";
import { pathOf, pods } from "../../kube/resources.ts";
import type { ForwardRequest } from "./request.ts";
import { overSpdy } from "./spdy.ts";
import { overWebSocket } from "./websocket.ts";

/**
 * Opens one TCP connection to a pod through its API server. SPDY comes first, since it costs the container runtime
 * much less CPU. A WebSocket is for a gateway that passes no SPDY.
 */
export async function portForward(credential: Credential, pod: NamespacedRef, port: number): Promise<Duplex> {
  return overSpdy(await forwardRequest(credential, pod, port)).catch(async (refusal: unknown) => {
    if (hasCode(refusal, 401)) throw refusal;
    return overWebSocket(await forwardRequest(credential, pod, port)).catch((error: unknown) => {
      // A WebSocket needs one more right, whose lack must not hide why SPDY failed.
      throw hasCode(error, 403) ? refusal : error;
    });
  });
}

export async function forwardRequest(
  credential: Credential,
  pod: NamespacedRef,
  port: number,
): Promise<ForwardRequest> {
  const server = new URL(credential.server);
  return {
    socket: await openSocket(connectorFor(credential, false), server),
    host: server.host,
    path: server.pathname.replace(/\/+$/, "") + pathOf(pods, { ...pod, subresource: "portforward" }),
    headers: { "user-agent": "twinlet", ...credential.headers },
    port,
  };
}
