import { nearest } from "../util/spelling.ts";
import type { Field } from "./config-field.ts";
import { idle, type Shape } from "./schema.ts";

const wrongType = {
  object: 'is not a mapping; write it as "key: value" lines',
  array: 'is not a list; start each item with "- "',
  string: "is not text; put its value in quotes",
  boolean: "is not a boolean; write true or false",
};

/** Refuses what does not fit the shape, and returns the paths of the settings that have no effect here. */
export function checkShape(field: Field, shape: Shape): string[] {
  if (shape === idle) return [field.path];
  if (!field.exists) return [];
  if (shape.anyOf) return checkShape(field, shape.anyOf.find(({ type }) => type === field.type) ?? shape.anyOf[0]!);

  const { type, items, required = [] } = shape;
  if (!type) return [];
  if (type === "boolean" ? field.flag === undefined : field.type !== type) throw field.error(wrongType[type]);
  if (shape.enum && !shape.enum.includes(field.text))
    throw field.error(`cannot be ${JSON.stringify(field.text)}; write ${shape.enum.filter(Boolean).join(" or ")}`);
  if (items) return field.items().flatMap((item) => checkShape(item, items));

  const unused = field.fields().flatMap((each) => checkShape(each, shapeOf(each, shape)));
  const missing = required.map((key) => field.at(key)).find(({ exists }) => !exists);
  if (missing) throw missing.error("is missing; add it");
  return unused;
}

function shapeOf(field: Field, parent: Shape): Shape {
  const { properties = {}, additionalProperties: others } = parent;
  if (Object.hasOwn(properties, field.key)) return properties[field.key]!;
  if (typeof others === "object") return others;

  const known = Object.keys(properties).filter((key) => properties[key] !== idle);
  // Lost indentation must not pass for a section that does not apply.
  const place = others && [...new Set(placesOf(field.key, parent))].join(" or ");
  if (place) throw field.error(`is misplaced; it belongs under ${place}`);
  const meant = nearest(field.key, known);
  if (meant) throw field.error(`is not a known key; did you mean ${meant}?`);
  if (others && !/^[A-Za-z]\w*$/.test(field.key))
    throw field.error("is not a known key; a custom kind belongs under customResources");
  if (others) return idle;
  throw field.error(`is not a known key; ${known.length > 0 ? `the keys here are ${known.join(", ")}` : "write {}"}`);
}

/** The sections below this one that accept the key. */
function placesOf(key: string, section: Shape, above = ""): string[] {
  return Object.entries(section.properties ?? {}).flatMap(([name, child]) => {
    const { properties = {}, additionalProperties } = child;
    const isSection = additionalProperties === true;
    if (Object.hasOwn(properties, key) && properties[key] !== idle) return isSection ? above + name : "a kind";
    return isSection ? placesOf(key, child, `${above}${name}.`) : [];
  });
}
