import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";

export interface AuditFilter {
  since?: Date;
  /** Only create, update, patch and delete. */
  writes?: boolean;
  resource?: string;
}

const writeVerbs = ["create", "update", "patch", "delete", "deletecollection"];

/** One entry for each request, oldest first, with `verb`, `objectRef`, `requestURI` and `responseStatus`. */
export async function readAudit(file: string, user: string, { since, writes, resource }: AuditFilter = {}) {
  const requests = new Map();
  for await (const line of createInterface(createReadStream(file))) {
    const entry = line.includes(`"username":"${user}"`) && parseUnlessHalfWritten(line);
    if (!entry) continue;
    // A watch is logged as it starts and again as it ends.
    requests.set(entry.auditID, entry);
  }
  return [...requests.values()].filter(
    (entry) =>
      (!since || new Date(entry.requestReceivedTimestamp) >= since) &&
      (!writes || writeVerbs.includes(entry.verb)) &&
      (!resource || entry.objectRef?.resource === resource),
  );
}

function parseUnlessHalfWritten(line: string) {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
