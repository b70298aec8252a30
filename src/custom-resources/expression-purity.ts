const assigns = /(?<![=!<>])=(?![=>])|<<=|>>=|\+\+|--|\bdelete\b|\b(in|of)\b/;
/** Ways to an object that outlives the job: a global by name, a prototype, or a property whose name is computed. */
const reachesOut =
  /\b(this|eval|globalThis|arguments|async|import|prototype|constructor)\b|__|\\|[\w$)\]"'`.]\s*\[|\/[/*]/;
/** Calling these hands over no global. Any other use of a capitalised name might. */
const harmlessCalls = /(?<![\w$.])(JSON\.(parse|stringify)|Math\.\w+|String|Number|Boolean)\(/g;
const lending = /\b(call|apply|bind|with)\b/;

/** Whether running an expression cannot change its interpreter, judged by its text. When in doubt, it can. */
export function leavesNoTrace(source: string): boolean {
  const rest = source.replace(harmlessCalls, "(");
  return ![assigns, reachesOut, lending, /(?<![\w$.])[A-Z]/].some((pattern) => pattern.test(rest));
}
