// The package's export `twinlet/provider`.

export * from "./plugin.ts";
export { serve, type Served, type ServeOptions } from "./serve.ts";
