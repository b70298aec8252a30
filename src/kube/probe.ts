import type { Client } from "./client.ts";
import { unless } from "./errors.ts";

/** Resolves if the cluster's API server answers, and otherwise rejects with the cause. */
export async function probe({ transport }: Client, withinMs: number): Promise<void> {
  // A proxy may hide this path, and by saying so shows that it is there.
  await unless(transport.send({ method: "GET", path: "/livez", urgentWithinMs: withinMs }), 403, 404);
}
