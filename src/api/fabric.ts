import * as z from "zod";
import { resource } from "../kube/resources.ts";
import { customKind, described } from "./custom-kind.ts";

const schema = described("Part of Liqo's network fabric, which twinlet does not provide.", {
  spec: z.looseObject({}).optional().describe("As Liqo's fabric defines it."),
  status: z.looseObject({}).optional().describe("As Liqo's fabric reports it."),
});

/** The kinds of Liqo's network fabric. We do not serve them, but `liqoctl unpeer` fails unless it can list them. */
export const fabricKinds = ["Configuration", "GatewayClient", "GatewayServer"].map((kind) =>
  customKind(resource("networking.liqo.io/v1beta1", kind, `${kind.toLowerCase()}s`), { schema }),
);
