import type { FieldProps } from "@rjsf/utils";
import { useContext, type ReactNode } from "react";
import { useFeed } from "../feeds.ts";
import { FormContext, useControl } from "./control.ts";
import { textAt } from "./saving.ts";
import { isFields, plain } from "./values.ts";

const keyOf = (name = "", namespace = ""): string => (name && namespace ? `${namespace}/${name}` : name);

/** Offers the objects that exist. Where they cannot be listed, the name is typed. */
export function ReferenceField(props: FieldProps): ReactNode {
  const { schema, value, set, attributes } = useControl(props);
  const { kind, kindName, shape, hasNamespace, namespace: fixed } = schema.reference ?? {};
  const own = useContext(FormContext).namespace;
  const isAnywhere = !!hasNamespace && kind?.namespaced !== false && !fixed;
  const scope = kind?.namespaced && !isAnywhere ? (fixed ?? own) : undefined;
  const { state, items } = useFeed("list", kind && { kind: kind.id, namespace: scope });

  const given = isFields(value) ? value : { name: value };
  const [name, namespace] = [textAt(given, "name"), isAnywhere ? textAt(given, "namespace") : undefined];
  const point = (name: string | undefined, namespace: string | undefined): void => {
    if (!name && !namespace) set(undefined);
    else set(shape === "name" ? name : plain({ ...given, name: name || undefined, namespace: namespace || undefined }));
  };
  const { ObjectField } = props.registry.fields;
  const others = isFields(value) && Object.keys(schema.properties ?? {}).length > 0 && ObjectField && (
    <ObjectField {...props} />
  );

  if (!kind || typeof state === "object") {
    const reason = typeof state === "object" ? state.message : "this cluster has no such kind";
    return (
      <>
        <div className="pair">
          <input
            {...attributes}
            className="input"
            placeholder="name"
            value={name ?? ""}
            onChange={({ target }) => point(target.value, namespace)}
          />
          {isAnywhere && (
            <input
              aria-label={`Namespace of the ${kindName}`}
              className="input"
              placeholder="namespace"
              value={namespace ?? ""}
              onChange={({ target }) => point(name, target.value)}
            />
          )}
        </div>
        <p className="form-help">{`Type the ${kindName}'s name. There is no list to pick from: ${reason}`}</p>
        {others}
      </>
    );
  }

  const rows = new Map(items.map((row) => [keyOf(row.name, isAnywhere ? row.namespace : ""), row]));
  const chosen = keyOf(name, isAnywhere ? (namespace ?? own) : "");
  const prompt = state === "loading" ? "Loading…" : rows.size > 0 ? "Not set" : `No ${kindName} exists yet`;
  return (
    <>
      <select
        {...attributes}
        className="input"
        value={chosen}
        onChange={({ target }) => {
          const row = rows.get(target.value);
          point(row?.name, isAnywhere ? row?.namespace : undefined);
        }}
      >
        <option value="">{prompt}</option>
        {chosen && !rows.has(chosen) && (
          <option value={chosen}>{state === "ready" ? `${chosen} (missing)` : chosen}</option>
        )}
        {[...rows.keys()].toSorted().map((key) => (
          <option key={key}>{key}</option>
        ))}
      </select>
      {others}
    </>
  );
}
