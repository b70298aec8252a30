/** A mistake in what the user gave us. Its message is one line that names the cause and the fix. */
export class InputError extends Error {
  override readonly name = "InputError";
}
