/** A failure whose message tells the person what to do, so it is shown without a stack. */
export class BedError extends Error {}

export function say(message: string): void {
  console.error(`bed: ${message}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
