import type { Channels, Command, Session, StreamRequest } from "../../backend/access.ts";
import { Rejection, type Call } from "../../http/call.ts";
import { SpdyConnection, spdyProbe } from "../../http/streams/spdy.ts";
import { acceptSpdy, acceptWebSocket, type Wire } from "../../http/streams/wire.ts";
import type { Pod } from "../../kube/types.ts";
import { aborted, childOf } from "../../util/signals.ts";
import { numberedSubstreams, offeredSubstreams, runCommand } from "./command.ts";
import { forwardNumbered, forwardOffered, parsePorts, type Dial } from "./forward.ts";
import { NumberedConnection } from "./numbered.ts";

const tunnel = "SPDY/3.1+portforward.k8s.io";
const channelProtocols = (...prefixes: string[]): string[] => prefixes.map((prefix) => `${prefix}channel.k8s.io`);
const spoken = {
  command: {
    spdy: channelProtocols("v4.", "v3.", "v2."),
    webSocket: channelProtocols("v5.", "v4.", "v4.base64.", "", "base64."),
  },
  portforward: {
    spdy: ["portforward.k8s.io"],
    webSocket: [tunnel, ...channelProtocols("v4.", "v4.base64.")],
  },
};

/**
 * Ends exec, attach or port-forward here, for a back end that offers plain streams. Resolves when it is over. Nothing
 * is opened before the caller is ready, so a failed handshake runs no command.
 */
export async function serveChannels(
  call: Call,
  upgrade: NonNullable<Call["upgrade"]>,
  request: StreamRequest,
  pod: Pod,
  channels: Channels,
): Promise<void> {
  const { kind, options } = request;
  const isWebSocket = request.protocol.toLowerCase() === "websocket";
  const protocol = negotiate(request, isWebSocket);
  const isSpdy = !isWebSocket || protocol === tunnel;
  const ports = kind === "portforward" && !isSpdy ? parsePorts(String(options.ports ?? "")) : [];

  if (call.signal.aborted) return;
  const accepted = { ...upgrade, request: call.request };
  const wire: Wire = isWebSocket ? acceptWebSocket(accepted, protocol) : acceptSpdy(accepted, protocol, spdyProbe);
  call.response.detachSocket(upgrade.socket);
  const connection = isSpdy ? new SpdyConnection(wire) : new NumberedConnection(wire, protocol);
  const life = childOf(call.signal);
  const { signal } = life;

  /** It is over when the first of these is. */
  const start = (): Promise<void>[] => {
    if (kind === "portforward") {
      const dial: Dial = (port, opening) => channels.forward(pod, port, opening);
      return connection instanceof SpdyConnection
        ? [connection.serve(forwardOffered(dial, signal))]
        : [forwardNumbered(connection, ports, dial, signal), connection.serve()];
    }
    const command = commandOf(kind, request);
    const open = (opening: AbortSignal): Promise<Session> => channels.command(pod, command, opening);
    if (connection instanceof NumberedConnection)
      return [runCommand(numberedSubstreams(connection, command), protocol, open, signal), connection.serve()];
    const { onOffer, substreams } = offeredSubstreams(command, protocol);
    return [substreams.then((all) => runCommand(all, protocol, open, signal)), connection.serve(onOffer)];
  };

  try {
    await Promise.race([...start(), aborted(signal)]);
  } catch (error) {
    upgrade.socket.destroy();
    throw error;
  } finally {
    life.abort(new Error("the caller has gone"));
    connection.close();
  }
}

/** The first of the caller's protocols that we speak. */
function negotiate({ kind, headers }: StreamRequest, isWebSocket: boolean): string {
  const header = headers[isWebSocket ? "sec-websocket-protocol" : "x-stream-protocol-version"] ?? [];
  const offered = [header].flat().flatMap((line) => line.split(/[\s,]+/).filter(Boolean));
  // A WebSocket that names none gets the first version.
  if (isWebSocket && offered.length === 0) return "";
  const known = spoken[kind === "portforward" ? kind : "command"][isWebSocket ? "webSocket" : "spdy"];
  const protocol = offered.find((each) => known.includes(each));
  if (protocol) return protocol;
  const theirs = offered.join(", ").slice(0, 300) || "none";
  throw new Rejection(400, `unable to upgrade: the client speaks ${theirs}, and this node ${known.join(", ")}`);
}

function commandOf(kind: Command["kind"], { options }: StreamRequest): Command {
  const tty = options.tty === true;
  return {
    kind,
    container: String(options.container),
    command: [options.command ?? []].flat().map(String),
    stdin: options.stdin === true,
    stdout: options.stdout === true,
    // A terminal has one output, and clients open no stream for a second.
    stderr: options.stderr === true && !tty,
    tty,
  };
}
