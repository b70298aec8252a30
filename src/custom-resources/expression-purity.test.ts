import { expect, test } from "vitest";
import { leavesNoTrace } from "./expression-purity.ts";

test.each([
  '"out-" + value',
  "value.startsWith('www.') ? value.slice(4) : value",
  "valueExists && value >= 2 ? Math.min(value, 5) : 1",
  "value.map((host) => host + context.vcluster.name)",
  "JSON.stringify(value) === '{}'",
])("an interpreter can be used again after %s", (source) => expect(leavesNoTrace(source)).toBe(true));

test.each([
  "seen = value",
  "value.at.count += 1",
  "value.at.count >>= 1",
  "value.at.count++",
  "delete value.at.name",
  "for (last of value);",
  "Object.assign(Math, value)",
  "value.push.call(escape, 1)",
  "value.__proto__.push(1)",
  "value['_' + '_proto_' + '_'].push(1)",
  "value?.['x'].push(1)",
  "value/**/['x'].push(1)",
  "(async () => value)().then(escape)",
])("an interpreter is thrown away after %s", (source) => expect(leavesNoTrace(source)).toBe(false));
