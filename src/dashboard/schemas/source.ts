import * as z from "zod";
import { WorkQueue } from "../../kube/queue.ts";
import { messageOf } from "../../util/errors.ts";
import type { Source } from "../feed.ts";
import { checked } from "../route.ts";
import { followDefinition, type Described } from "./definition.ts";
import { flatten } from "./flatten.ts";
import { publishedSchema } from "./open-api.ts";
import type { KindSchema } from "./types.ts";

export const schemaSource: Source<"schema"> = async (desk, parameters, feed) => {
  const kind = await desk.catalog.find(checked(z.object({ kind: z.string() }), parameters).kind);
  let latest: Described;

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
      const found = version ? flatten(version.schema?.openAPIV3Schema) : await publishedSchema(desk.client, kind);
      if (!found) throw new Error("the cluster has not published it");
      show(found);
    } catch (error) {
      // Objects can be shown without a schema, while the queue tries again.
      show({ notice: `This kind's schema cannot be read: ${messageOf(error)}` });
      throw error;
    }
  }

  const queue = new WorkQueue({ name: "schema", workers: 1, log: desk.log, signal: desk.signal, reconcile });
  followDefinition(desk, kind, (described) => {
    latest = described;
    queue.add("/");
  });
};
