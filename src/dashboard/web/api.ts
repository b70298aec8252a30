import type { Problem } from "../protocol.ts";

/** Moves the token out of the address, so that a link can be shared without it. */
export function keepToken(): void {
  const url = new URL(location.href);
  const offered = url.searchParams.get("token");
  if (offered === null) return;
  localStorage.setItem("token", offered);
  url.searchParams.delete("token");
  history.replaceState(null, "", url);
}

export function token(): string {
  return localStorage.getItem("token") ?? "";
}

export class Failure extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem.message);
    this.problem = problem;
  }
}

export function problemOf(error: unknown): Problem {
  return error instanceof Failure
    ? error.problem
    : { code: 0, message: error instanceof Error ? error.message : String(error) };
}

/** Throws a Failure unless the call has succeeded. */
export async function open(route: string, body: object, signal?: AbortSignal): Promise<Response> {
  const headers = { authorization: `Bearer ${token()}`, "content-type": "application/json" };
  const response = await fetch(`/api/${route}`, { method: "POST", headers, body: JSON.stringify(body), signal }).catch(
    () => {
      throw new Failure({ code: 0, message: "twinlet dashboard does not answer; is it still running?" });
    },
  );
  if (!response.ok) throw new Failure((await response.json()) as Problem);
  return response;
}

export async function call<Reply>(route: string, body: object, signal?: AbortSignal): Promise<Reply> {
  return (await (await open(route, body, signal)).json()) as Reply;
}
