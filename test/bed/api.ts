import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { text } from "node:stream/consumers";
import type { Access } from "./kubeconfig.ts";

export interface ApiResponse {
  readonly status: number;
  /** Parsed if it is JSON, else text. */
  readonly body: unknown;
}

/** Bare requests to an API server. It shares no code with the product's client, so it can judge it. */
export class Api {
  readonly #server: string;
  readonly #agent: Agent;
  readonly #headers: Record<string, string>;

  constructor({ server, ca, credential }: Access) {
    this.#server = server;
    this.#agent = new Agent({ keepAlive: true, timeout: 30_000, ca, ...("cert" in credential && credential) });
    this.#headers = {
      "content-type": "application/json",
      ...("token" in credential && { authorization: `Bearer ${credential.token}` }),
    };
  }

  async request(method: string, path: string, body?: unknown, headers?: Record<string, string>): Promise<ApiResponse> {
    const payload = body === undefined ? "" : JSON.stringify(body);
    const options = {
      method,
      agent: this.#agent,
      signal: AbortSignal.timeout(60_000),
      // Node announces no body on a DELETE unless told its length.
      headers: { ...this.#headers, "content-length": Buffer.byteLength(payload), ...headers },
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(`${this.#server}${path}`, options, resolve).on("error", reject).end(payload);
    });
    const content = await text(response);
    const isJson = response.headers["content-type"]?.startsWith("application/json");
    return { status: response.statusCode ?? 0, body: isJson ? JSON.parse(content) : content };
  }

  /** The body, or undefined if the server is down or answers anything but 200. */
  async tryGet(path: string): Promise<unknown> {
    const response = await this.request("GET", path).catch(() => undefined);
    return response?.status === 200 ? response.body : undefined;
  }
}
