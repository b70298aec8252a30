import * as z from "zod";
import { ageColumn, offloadingGroup, type CustomKind } from "./custom-kind.ts";

/** Kinds of Liqo's network fabric. No controller of ours serves them, but `liqoctl unpeer` fails unless it can list them. */
export const fabricKinds: CustomKind[] = ["Configuration", "GatewayClient", "GatewayServer"].map((kind) => ({
  ...offloadingGroup,
  group: "networking.liqo.io",
  kind,
  plural: `${kind.toLowerCase()}s`,
  scope: "Namespaced",
  shortNames: [],
  columns: [ageColumn],
  schema: z
    .object({
      spec: z.looseObject({}).optional().describe("As Liqo's fabric defines it."),
      status: z.looseObject({}).optional().describe("As Liqo's fabric reports it."),
    })
    .describe("Part of Liqo's network fabric, which twinlet does not provide."),
}));
