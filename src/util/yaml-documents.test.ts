import { describe, expect, test, vi } from "vitest";
import { Field } from "../custom-resources/config-field.ts";
import { InputError } from "./errors.ts";
import { YamlFields } from "./yaml-fields.ts";

// These texts are large, and the machine may be busy.
vi.setConfig({ testTimeout: 60_000 });

const lines = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => `${line(index)}\n`).join("");
const fieldsOf = (text: string) => YamlFields.parse(text, "f.yaml").all();

describe.for([
  { reader: "a kubeconfig or a values file", read: fieldsOf },
  { reader: "a sync configuration", read: (text: string) => Field.parse(text, "f.yaml")[0].plain() },
])("$reader", ({ read }) => {
  test.for([
    { name: "one long flow list", text: `x: [${"1,".repeat(100_000)}]` },
    { name: "one long block list", text: `x:\n${"- 1\n".repeat(70_000)}` },
    { name: "only commas", text: `x: [${",".repeat(200_000)}]` },
    { name: "only line breaks", text: `x: 1${"\n".repeat(200_000)}` },
    { name: "only empty documents", text: "---\n".repeat(100_001) },
  ])("is refused if it is $name", ({ text }) => {
    expect(() => read(text)).toThrow(InputError);
    expect(() => read(text)).toThrow("f.yaml has more than 200,000 YAML tokens");
  });

  test("is refused for the first of its many faults", () => {
    expect(() => read(`a: 1\nx: "${"\\q".repeat(400_000)}"`)).toThrow(/line 2.* not valid YAML/);
  });

  test("is refused if it has a long text many times over", () => {
    expect(() => read(`a: &a ${"x".repeat(500_000)}\nb: [${"*a,".repeat(5)}]`)).toThrow("aliases expand");
  });

  test("has an ordered map read as the list that it is, as in Kubernetes", () => {
    expect(read("x: !!omap [a: 1, a: 2]")).toEqual({ x: [{ a: 1 }, { a: 2 }] });
  });
});

describe("a kubeconfig or a values file", () => {
  test("may hold a thousand clusters", () => {
    const cluster = (n) =>
      `- name: c${n}\n  cluster:\n    server: https://c${n}.test\n    certificate-authority-data: ${"A".repeat(1500)}`;
    const user = (n) =>
      `- name: c${n}\n  user:\n    exec:\n      command: login\n      args:\n${lines(10, () => "      - a")}`;
    const context = (n) => `- name: c${n}\n  context:\n    cluster: c${n}\n    user: c${n}`;
    const text = `clusters:\n${lines(1000, cluster)}users:\n${lines(1000, user)}contexts:\n${lines(1000, context)}`;
    expect(fieldsOf(text).contexts).toHaveLength(1000);
  });

  test("has its aliases and merges written out", () => {
    expect(fieldsOf("a: &a {b: 1}\nc: *a\nd: {<<: *a, e: &a 2}\nf: *a\ng: {<<: [{h: 1}, {h: 2}]}")).toEqual({
      a: { b: 1 },
      c: { b: 1 },
      d: { b: 1, e: 2 },
      f: 2,
      g: { h: 1 },
    });
  });

  test("has only its first document read", () => {
    expect(fieldsOf('a: 1\n---\nb: "\\q"')).toEqual({ a: 1 });
  });

  const doubling = (first: string, use: (alias: string) => string) =>
    lines(20, (n) => `k${n}: &k${n} ${n ? use(`*k${n - 1}`) : first}`);
  test.for([
    { name: "aliases of empty lists", text: doubling("[]", (alias) => `[${alias}, ${alias}]`), want: "aliases expand" },
    {
      name: "merges of empty mappings",
      text: doubling("{}", (alias) => `{<<: [${alias}, ${alias}]}`),
      want: "aliases expand",
    },
    { name: "a merge of a number", text: "a: {<<: 1}", want: "can only merge mappings" },
    { name: "an alias inside its anchor", text: "a: &a [*a]", want: "alias cannot be expanded" },
    { name: "a list as a key", text: "? [[a]]\n: 1", want: "a key is a list or a mapping" },
    { name: "deep nesting", text: `a: ${"{<<: ".repeat(101)}{}${"}".repeat(101)}`, want: "more than 100 levels" },
  ])("is refused if it has $name", ({ text, want }) => {
    expect(() => fieldsOf(text)).toThrow(InputError);
    expect(() => fieldsOf(text)).toThrow(want);
  });
});
