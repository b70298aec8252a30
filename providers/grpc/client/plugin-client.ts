import { statSync } from "node:fs";
import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import grpc, { type ClientDuplexStream, type ClientReadableStream, type ServiceError } from "@grpc/grpc-js";
import { Refused } from "../../../src/backend/backend.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { onAbort } from "../../../src/util/signals.ts";
import { readTls, formatAddress, type Address } from "../protocol/address.ts";
import type { Calls, Description } from "../protocol/messages.ts";
import { channelOptions, service, serviceName } from "../protocol/service.ts";
import { checkDescription } from "./checks.ts";

type Request<Name extends keyof Calls> = Calls[Name][0];
type Reply<Name extends keyof Calls> = Calls[Name][1];

const { status } = grpc;

/** The connection to one plug-in. It reconnects after a failure, and then checks the socket and the certificates again. */
export class PluginClient {
  readonly address: Address;
  readonly signal: AbortSignal;
  #channel: grpc.Client | undefined;

  constructor(address: Address, signal: AbortSignal) {
    this.address = address;
    this.signal = signal;
    onAbort(signal, () => this.reset());
  }

  call<Name extends "Describe" | "EnsurePod" | "DeletePod" | "Usage">(
    name: Name,
    request: Request<Name>,
    withinMs: number,
  ): Promise<Reply<Name>> {
    const { path, requestSerialize, responseDeserialize } = service[name];
    return new Promise((resolve, reject) => {
      const [client, options] = [this.#connected(), { deadline: Date.now() + withinMs }];
      const done = (error: ServiceError | null, reply?: Reply<Name>): void => {
        release();
        // A late failure must not close a newer connection.
        if (error?.code === status.UNAVAILABLE && client === this.#channel) this.reset();
        if (reply && !error) resolve(reply);
        else reject(this.explain(name, error));
      };
      const call = client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, done);
      const release = onAbort(this.signal, () => call.cancel());
    });
  }

  /** Rejects unless the plug-in speaks our version, and its description is valid. */
  async describe(withinMs: number): Promise<Description> {
    if ("socket" in this.address) checkSocket(this.address.socket);
    const description = await this.call("Describe", {}, withinMs);
    checkDescription(description);
    return description;
  }

  serverStream<Name extends "WatchPods" | "Logs">(
    name: Name,
    request: Request<Name>,
  ): ClientReadableStream<Reply<Name>> {
    const { path, requestSerialize, responseDeserialize } = service[name];
    return this.#cancelOnAbort(
      this.#connected().makeServerStreamRequest(path, requestSerialize, responseDeserialize, request),
    );
  }

  bidiStream<Name extends "Exec" | "Attach" | "PortForward">(
    name: Name,
  ): ClientDuplexStream<Request<Name>, Reply<Name>> {
    const { path, requestSerialize, responseDeserialize } = service[name];
    return this.#cancelOnAbort(this.#connected().makeBidiStreamRequest(path, requestSerialize, responseDeserialize));
  }

  /** Makes the next call reconnect. Calls that are under way continue. */
  reset(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }

  /** Turns a gRPC status into one of the agent's errors. */
  explain(name: keyof Calls, error: unknown): Error {
    const { code, details } = (error ?? {}) as Partial<ServiceError>;
    if (code === undefined || details === undefined) return error instanceof Error ? error : new Error(String(error));
    const text = details.slice(0, 1000);
    const where = `the plug-in at ${formatAddress(this.address)}`;
    switch (code) {
      case status.NOT_FOUND:
        return new ApiError(404, { message: text });
      case status.UNAVAILABLE: {
        const cause = text.replace(/^.*Last error: |\.? Resolution note:.*$| \(\d{4}-[\d:.T-]+Z\)/gs, "");
        // A server that refuses a client's certificate only hangs up.
        const mayBeRefused = "tls" in this.address && /Failed to connect|ECONNRESET|EPIPE/.test(cause);
        const hint = mayBeRefused ? `; check that it trusts ${this.address.tls.cert}` : "";
        return new Error(`${where} is not available: ${cause}${hint}`);
      }
      case status.DEADLINE_EXCEEDED:
        return this.timeoutError(name);
      case status.UNIMPLEMENTED:
        return new Refused(`${where} does not serve ${name} of ${serviceName}; it may speak another protocol version`);
      case status.FAILED_PRECONDITION:
      case status.INVALID_ARGUMENT:
      case status.PERMISSION_DENIED:
        return new Refused(text);
      default:
        return new Refused(`${name} failed with ${status[code]}: ${text}`);
    }
  }

  timeoutError(name: keyof Calls): Error {
    return new Refused(`the plug-in at ${formatAddress(this.address)} did not answer ${name} in time`);
  }

  #cancelOnAbort<Call extends ClientReadableStream<unknown>>(call: Call): Call {
    const release = onAbort(this.signal, () => call.cancel());
    // A cancelled call reports that as an error, when nobody may be reading any more.
    return call.on("error", () => {}).on("status", release);
  }

  #connected(): grpc.Client {
    this.signal.throwIfAborted();
    if (this.#channel) return this.#channel;
    const { address } = this;
    const options = {
      ...channelOptions,
      "grpc.enable_http_proxy": 0,
      "grpc.service_config_disable_resolution": 1,
      "grpc.use_local_subchannel_pool": 1,
    };
    if ("socket" in address) {
      checkSocket(address.socket);
      return (this.#channel = new grpc.Client(`unix:${address.socket}`, grpc.credentials.createInsecure(), options));
    }
    const { ca, cert, key } = readTls(address.tls);
    const host = address.hostPort.replace(/^\[|\]?:\d+$/g, "");
    const credentials = grpc.credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_name, shown) => checkServerIdentity(host, shown),
    });
    // gRPC would send an IP address as the TLS server name, which Node.js warns of or refuses.
    const named = { ...options, ...(isIP(host) && { "grpc.ssl_target_name_override": "plugin.invalid" }) };
    return (this.#channel = new grpc.Client(`dns:${address.hostPort}`, credentials, named));
  }
}

/** Whoever can open the socket can run pods, and read the Secrets of those that run. */
function checkSocket(path: string): void {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found?.isSocket()) throw new Error(`there is no socket at ${path}; start the plug-in`);
  if (found.mode & 0o022) throw new Error(`other users can open ${path}; the plug-in must give it mode 0600`);
}
