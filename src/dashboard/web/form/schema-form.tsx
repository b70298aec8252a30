// The package's index imports ajv, which is not installed.
import Form from "@rjsf/core/lib/components/Form.js";
import type {
  ArrayFieldItemTemplateProps,
  ArrayFieldTemplateProps,
  FieldProps,
  ObjectFieldTemplateProps,
  RJSFSchema,
} from "@rjsf/utils";
import type { ReactNode } from "react";
import { SmallButton } from "./buttons.tsx";
import { validator } from "./faults.ts";
import { blankOf, type FormSchema } from "./form-schema.ts";
import { Frame, nameOf } from "./frame.tsx";
import { ChoiceField, NumberField, TextField, YamlField } from "./inputs.tsx";
import { MapField } from "./map-field.tsx";
import { ReferenceField } from "./reference-field.tsx";
import type { Draft } from "./saving.ts";
import { plain } from "./values.ts";

function Members({ properties }: ObjectFieldTemplateProps): ReactNode {
  return <div className="members">{properties.map(({ content }) => content)}</div>;
}

/** rjsf's list, except that removing the last item of an optional list unsets the list. */
function ListField(props: FieldProps): ReactNode {
  const { ArrayField } = props.registry.fields;
  const blank = blankOf(props.schema.items as FormSchema);
  const depth = props.fieldPathId.path.length;
  const onChange: FieldProps["onChange"] = (value: unknown, path) => {
    if (path.length > depth) return props.onChange(path.length === depth + 1 ? (value ?? blank) : value, path);
    const items = (value as unknown[]).map((item) => item ?? blank ?? null);
    props.onChange(items.length > 0 || props.required ? items : undefined, path);
  };
  return (
    ArrayField && <ArrayField {...props} formData={(props.formData as unknown) ?? undefined} onChange={onChange} />
  );
}

function List({ items, fieldPathId, onAddClick }: ArrayFieldTemplateProps): ReactNode {
  return (
    <>
      {items}
      <SmallButton icon="add" label={`Add to ${nameOf(fieldPathId.path)}`} onClick={() => onAddClick()} />
    </>
  );
}

function Item({ children, schema, buttonsProps: buttons }: ArrayFieldItemTemplateProps): ReactNode {
  const name = nameOf(buttons.fieldPathId.path);
  const isTall = ["group", "list", "map"].includes(schema.$id ?? "");
  return (
    <div className={isTall ? "item tall" : "item"}>
      {isTall && <span className="item-name">{name}</span>}
      <div className="item-buttons">
        {buttons.hasMoveUp && <SmallButton icon="up" label={`Move ${name} up`} onClick={buttons.onMoveUpItem} />}
        {buttons.hasMoveDown && (
          <SmallButton icon="down" label={`Move ${name} down`} onClick={buttons.onMoveDownItem} />
        )}
        <SmallButton icon="remove" label={`Remove ${name}`} onClick={buttons.onRemoveItem} />
      </div>
      {children}
    </div>
  );
}

/** Takes its schema from `aside`, where rjsf does not look. rjsf would search it all for defaults at each keystroke. */
function RootField(props: FieldProps): ReactNode {
  const { ObjectField } = props.registry.fields;
  return ObjectField && <ObjectField {...props} schema={props.schema.aside as RJSFSchema} />;
}

const fields = {
  root: RootField,
  list: ListField,
  map: MapField,
  reference: ReferenceField,
  choice: ChoiceField,
  number: NumberField,
  text: TextField,
  yaml: YamlField,
};
const templates = {
  FieldTemplate: Frame,
  ObjectFieldTemplate: Members,
  ArrayFieldTemplate: List,
  ArrayFieldItemTemplate: Item,
  ButtonTemplates: { SubmitButton: () => null },
};
const noDefaults = { emptyObjectFields: "skipDefaults", arrayMinItems: { populate: "never" } } as const;

interface SchemaFormProps {
  readonly schema: FormSchema;
  readonly draft: Draft;
  readonly onChange: (draft: Draft) => void;
}

/** Edits the part of a draft that the schema describes, and keeps the rest. */
export function SchemaForm({ schema, draft, onChange }: SchemaFormProps): ReactNode {
  return (
    <Form
      {...{ fields, templates, validator }}
      tagName="div"
      schema={{ $id: "root", type: "object", aside: schema }}
      formData={draft}
      showErrorList={false}
      experimental_defaultFormStateBehavior={noDefaults}
      // The deep comparison takes all functions for equal, and would leave a map's rows with stale ones.
      experimental_componentUpdateStrategy="shallow"
      // A change with no field's id is rjsf's, not the user's.
      onChange={({ formData }, id) => id && onChange(plain(formData as Draft))}
    />
  );
}
