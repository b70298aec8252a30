/**
 * Like `Promise.all`, but waits for every one and rejects with the first failure in the list, not in time.
 * So one failure cuts no other work short, and the reason that is shown does not change with each try.
 */
export async function allInOrder<const T extends readonly unknown[]>(
  promises: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  for (const result of await Promise.allSettled(promises)) if (result.status === "rejected") throw result.reason;
  return Promise.all(promises);
}
