// provider.proto's messages, as they are after decoding. `npm ci` and `npm run typecheck` write ./generated.

import type { MethodDefinition } from "@grpc/proto-loader";
import type { ProviderDefinition } from "./generated/twinlet/provider/v1/Provider.ts";

export type { Capability } from "./generated/twinlet/provider/v1/Capability.ts";
export type { Chunk } from "./generated/twinlet/provider/v1/Chunk.ts";
export type { CommandInput } from "./generated/twinlet/provider/v1/CommandInput.ts";
export type { CommandOutput } from "./generated/twinlet/provider/v1/CommandOutput.ts";
export type { CommandStart } from "./generated/twinlet/provider/v1/CommandStart.ts";
export type { ContainerUsage } from "./generated/twinlet/provider/v1/ContainerUsage.ts";
export type { Description } from "./generated/twinlet/provider/v1/Description.ts";
export type { EnsurePodRequest } from "./generated/twinlet/provider/v1/EnsurePodRequest.ts";
export type { ForwardInput } from "./generated/twinlet/provider/v1/ForwardInput.ts";
export type { ForwardStart } from "./generated/twinlet/provider/v1/ForwardStart.ts";
export type { PodEvent } from "./generated/twinlet/provider/v1/PodEvent.ts";
export type { PodRef } from "./generated/twinlet/provider/v1/PodRef.ts";
export type { PodState } from "./generated/twinlet/provider/v1/PodState.ts";
export type { ProjectedFile } from "./generated/twinlet/provider/v1/ProjectedFile.ts";

export const protocolVersion = 1;

type DeepReadonly<T> = T extends Buffer ? T : { readonly [Key in keyof T]: DeepReadonly<T[Key]> };
type RequestAndReply<Method> =
  Method extends MethodDefinition<never, never, infer Request, infer Reply> ? [DeepReadonly<Request>, Reply] : never;

/** The request and the reply of each call. The generated interface also has an index signature, which is left out. */
export type Calls = {
  [Name in keyof ProviderDefinition as string extends Name ? never : Name]: RequestAndReply<ProviderDefinition[Name]>;
};
