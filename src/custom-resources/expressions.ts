import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Match } from "../api/sync-path.ts";
import { runInThread, type Answer } from "./expression-thread.ts";
import { InterpreterError } from "./interpreter-error.ts";
import type { PatchContext } from "./patches.ts";

export type Outcome = { readonly values: readonly unknown[] } | { readonly error: string };

/** Expressions are pure, and an object is translated again whenever either side of it changes. */
const answers = new LRUCache<string, Answer>({
  maxSize: 4 << 20,
  sizeCalculation: (answer) => 200 + ("json" in answer ? answer.json : answer.error).length,
});

/** The syntax error, if there is one. Nothing is run. */
export async function checkExpression(source: string): Promise<string | undefined> {
  const answer = await runInThread({ source });
  if ("transient" in answer) throw new InterpreterError(`cannot check the expressions: ${answer.error}`);
  return "error" in answer ? answer.error : undefined;
}

/** Gives one value for each match, and null for none. */
export async function evaluate(
  source: string,
  matches: readonly Match[],
  context: Pick<PatchContext, "vcluster" | "virtualObject" | "hostObject" | "mapping">,
): Promise<Outcome> {
  // Copying whole objects into the interpreter costs far more than most expressions do.
  const opaque = /\bcontext\b(?!\.(path|hostObject|virtualObject|vcluster\.\w))|\beval\b|\\u/.test(source);
  const mayRead = (name: string): boolean => opaque || source.includes(name);
  const input = JSON.stringify({
    matches: matches.map(({ place, value }) => ({ path: place.join("."), value })),
    context: {
      vcluster: { ...context.vcluster, config: mayRead("config") ? context.vcluster.config : null },
      virtualObject: mayRead("virtualObject") ? context.virtualObject : null,
      hostObject: mayRead("hostObject") ? context.hostObject : null,
    },
  });
  const sharing = mayRead("virtualToHostDNS") ? [...(context.mapping.sharing ?? [])] : undefined;
  const job = {
    source,
    input,
    namespaces: mayRead("virtualToHostDNS") ? context.mapping.pairs : [],
    sharing,
  };
  const key = createHash("sha256").update(JSON.stringify(job)).digest("base64");
  let answer = answers.get(key);
  if (!answer) {
    answer = await runInThread(job);
    // The quick first retries of an object that has timed out would keep the thread from all others.
    answers.set(key, answer, { ttl: "transient" in answer ? 30_000 : 0 });
  }
  return "json" in answer ? { values: JSON.parse(answer.json) as unknown[] } : { error: answer.error };
}
