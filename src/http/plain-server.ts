import { once } from "node:events";
import { createServer } from "node:http";
import { InputError, messageOf } from "../util/errors.ts";
import { onAbort } from "../util/signals.ts";
import { parseTarget, Rejection, reply } from "./call.ts";

export interface ListenAddress {
  readonly host: string | undefined;
  readonly port: number;
}

/** Gives the body, or throws a Rejection. */
export type Page = (query: URLSearchParams) => string | Promise<string>;

/** Serves pages by path over plain HTTP, with no credential, until the signal aborts. */
export async function servePages(
  address: ListenAddress,
  flag: string,
  pages: Record<string, Page>,
  signal: AbortSignal,
): Promise<void> {
  const page = async (target: string): Promise<string> => {
    const { segments, query } = parseTarget(target);
    const found = pages[`/${segments.join("/")}`];
    if (!found) throw new Rejection(404, "404 page not found");
    return found(query);
  };
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000 }, (request, response) => {
    page(request.url ?? "").then(
      (body) => reply(response, 200, body),
      (error: unknown) => reply(response, error instanceof Rejection ? error.code : 500, messageOf(error)),
    );
  });
  server.maxConnections = 100;
  await once(server.listen(address), "listening").catch((error: unknown) => {
    throw new InputError(`${flag}: ${messageOf(error)}; choose another address`);
  });
  onAbort(signal, () => server.close().closeAllConnections());
}
