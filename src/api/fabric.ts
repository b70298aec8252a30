import * as z from "zod";
import { resource } from "../kube/resources.ts";
import { customKind } from "./custom-kind.ts";

const schema = z
  .object({
    spec: z.looseObject({}).optional().describe("As Liqo's fabric defines it."),
    status: z.looseObject({}).optional().describe("As Liqo's fabric reports it."),
  })
  .describe("Part of Liqo's network fabric, which twinlet does not provide.");

/** Kinds of Liqo's network fabric. No controller of ours serves them, but `liqoctl unpeer` fails unless it can list them. */
export const fabricKinds = ["Configuration", "GatewayClient", "GatewayServer"].map((kind) =>
  customKind(resource("networking.liqo.io/v1beta1", kind, `${kind.toLowerCase()}s`), { schema }),
);
