import type { Caches, PeeringContext } from "./context.ts";

// The names by which src/peering/exchange knows the context.
export type World = Caches;
export type Plane = PeeringContext & { readonly world: Caches };
