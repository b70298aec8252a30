import { useMemo, type ReactNode } from "react";
import type { KubeObject } from "../../../kube/types.ts";
import type { KindInfo } from "../../protocol.ts";
import type { JsonSchema } from "../../schemas/types.ts";
import { useFeed } from "../feeds.ts";
import { Notice, WhenReady } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";
import { isComposite } from "./entries.ts";
import { Fields, ShownObjectContext } from "./fields.tsx";
import { Tooltip } from "./tooltip.tsx";

const largeBytes = 100_000;

/** A CRD may not describe metadata, so it is described here for every kind. */
const metadataSchema: JsonSchema = {
  properties: {
    annotations: { description: "Notes that tools and people have left on the object." },
    creationTimestamp: { description: "When the object was made." },
    deletionGracePeriodSeconds: { description: "How long it was given to end." },
    deletionTimestamp: { description: "When its deletion is due." },
    finalizers: { description: "What must be done before the object can go." },
    generateName: { description: "The prefix from which its name was made." },
    generation: { description: "Counts the changes to what the object asks for." },
    labels: { description: "What selectors find the object by." },
    ownerReferences: { description: "The objects that it belongs to, and is deleted with." },
    uid: { description: "Tells it from any other object that has had its name." },
  },
};

interface ViewProps {
  readonly kind: KindInfo;
  readonly object: KubeObject;
  readonly withUnset?: boolean;
}

/** An object drawn from its kind's schema, in one card for each of spec, status, its other fields and its metadata. */
export function ObjectView({ kind, object, withUnset = false }: ViewProps): ReactNode {
  const { state, items } = useFeed("schema", { kind: kind.id });
  const { schema, notice } = items[0] ?? {};
  const bytes = useMemo(() => JSON.stringify(object).length, [object]);
  const subject = { kind, object, withUnset, isLarge: bytes > largeBytes };

  const fields = new Map<string, unknown>(Object.entries(object));
  const parts = ["spec", "status"].filter((key) => isComposite(fields.get(key)));
  const apart = ["apiVersion", "kind", "metadata", ...parts];
  const rest = without(Object.fromEntries(fields), apart);
  const restSchema = {
    properties: without(schema?.properties ?? {}, apart),
    required: schema?.required?.filter((key) => !apart.includes(key)),
  };
  const hasRest = Object.keys({ ...rest, ...(withUnset && restSchema.properties) }).length > 0;
  const metadata = without<unknown>({ ...object.metadata }, ["name", "namespace", "resourceVersion"]);

  return (
    <WhenReady state={state === "loading" ? state : "ready"}>
      <ShownObjectContext value={subject}>
        {notice && <Notice tone="plain" title={notice} />}
        {subject.isLarge && (
          <Notice
            tone="plain"
            title={`This object is large (${Math.round(bytes / 1000)} kB), so its fields start folded.`}
          />
        )}
        {parts.map((key) => (
          <Card
            key={key}
            title={
              <Tooltip text={schema?.properties?.[key]?.description}>{key === "spec" ? "Spec" : "Status"}</Tooltip>
            }
          >
            <Fields value={fields.get(key) as object} schema={schema?.properties?.[key]} path={[key]} />
          </Card>
        ))}
        {hasRest && (
          <Card title={parts.length > 0 ? "Other fields" : "Fields"}>
            <Fields value={rest} schema={restSchema} path={[]} />
          </Card>
        )}
        <Card title="Metadata">
          <Fields value={metadata} schema={metadataSchema} path={["metadata"]} />
        </Card>
      </ShownObjectContext>
    </WhenReady>
  );
}

function without<Value>(record: Record<string, Value>, keys: string[]): Record<string, Value> {
  return Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));
}
