// The package's export `twinlet/provider`. scripts/provider-types.ts writes its declarations.

export { NotFound, Refusal } from "./plugin.ts";
export { serve } from "./serve.ts";
