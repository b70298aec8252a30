export function messageOf(error: unknown): string {
  // A name with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** A mistake in what the user gave us. Its message is one line that names the cause and the fix. */
export class InputError extends Error {
  override readonly name = "InputError";
}
