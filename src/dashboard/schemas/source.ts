import * as z from "zod";
import { singleKey, startController } from "../../kube/controller.ts";
import { messageOf } from "../../util/errors.ts";
import type { FeedSource } from "../feed.ts";
import { checked } from "../request.ts";
import { followDefinition, type KindDefinition } from "./definition.ts";
import { flatten } from "./flatten.ts";
import { publishedSchema } from "./open-api.ts";
import type { KindSchema } from "./types.ts";

export const schemaSource: FeedSource<"schema"> = async (context, parameters, feed) => {
  const kind = await context.catalog.find(checked(z.object({ kind: z.string() }), parameters).kind);
  let latest: KindDefinition;

  async function reconcile(): Promise<void> {
    const { printers, columnsNotice, version } = latest;
    const show = (found: Omit<KindSchema, "columns">): void => {
      feed.put("", {
        ...found,
        columnsNotice,
        columns: printers.map(({ name, type, wide }) => ({ name, type, wide })),
      });
      feed.setState("ready");
    };
    try {
      const found = version ? flatten(version.schema?.openAPIV3Schema) : await publishedSchema(context.client, kind);
      if (!found) throw new Error("the cluster has not published it");
      show(found);
    } catch (error) {
      // Objects can be shown without a schema, while the controller tries again.
      show({ notice: `This kind's schema cannot be read: ${messageOf(error)}` });
      throw error;
    }
  }

  const controller = startController(context, { name: "schema", workers: 1, reconcile });
  followDefinition(context, kind, (definition) => {
    latest = definition;
    controller.enqueue(singleKey());
  });
};
