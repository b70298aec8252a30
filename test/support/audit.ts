import { closeSync, openSync, readSync } from "node:fs";

export interface AuditFilter {
  since?: Date;
  /** Only create, update, patch and delete. */
  writes?: boolean;
  resource?: string;
}

const writeVerbs = ["create", "update", "patch", "delete", "deletecollection"];

/** One user's requests in one audit log. A shared log grows large and is polled, so each part is read only once. */
class UserLog {
  /** By audit ID: a watch is logged as it starts and again as it ends. */
  readonly requests = new Map();
  readonly #file: string;
  readonly #mark: string;
  #offset = 0;

  constructor(file: string, user: string) {
    this.#file = file;
    this.#mark = `"username":"${user}"`;
  }

  catchUp() {
    const descriptor = openSync(this.#file, "r");
    try {
      for (let lines; (lines = this.#readWholeLines(descriptor)).length > 0;) this.#take(lines);
    } finally {
      closeSync(descriptor);
    }
  }

  #readWholeLines(descriptor: number) {
    const read = chunk.subarray(0, readSync(descriptor, chunk, 0, chunk.length, this.#offset));
    const lines = read.subarray(0, read.lastIndexOf("\n") + 1);
    this.#offset += lines.length;
    return lines;
  }

  #take(lines: Buffer) {
    for (let at = lines.indexOf(this.#mark); at >= 0;) {
      const end = lines.indexOf("\n", at);
      const entry = parseUnlessHalfWritten(lines.toString("utf8", lines.lastIndexOf("\n", at) + 1, end));
      if (entry) this.requests.set(entry.auditID, entry);
      at = lines.indexOf(this.#mark, end);
    }
  }
}

/** Far longer than any line. */
const chunk = Buffer.allocUnsafe(4 << 20);
const logs = new Map<string, UserLog>();

/** One entry for each request, oldest first, with `verb`, `objectRef`, `requestURI` and `responseStatus`. */
export async function readAudit(file: string, user: string, { since, writes, resource }: AuditFilter = {}) {
  const key = `${file} ${user}`;
  const log = logs.get(key) ?? new UserLog(file, user);
  logs.set(key, log);
  log.catchUp();
  return [...log.requests.values()].filter(
    (entry) =>
      (!since || new Date(entry.requestReceivedTimestamp) >= since) &&
      (!writes || writeVerbs.includes(entry.verb)) &&
      (!resource || entry.objectRef?.resource === resource),
  );
}

/** A killed API server may leave half a line. */
function parseUnlessHalfWritten(line: string) {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
