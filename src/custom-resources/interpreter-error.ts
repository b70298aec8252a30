/** The interpreter of expressions has failed through no fault of the configuration, so another try may succeed. */
export class InterpreterError extends Error {}
