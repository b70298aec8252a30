import { resolve } from "node:path";
import { expect, test } from "vitest";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { readActivation, saveActivation } from "./activation.ts";

const read = (content: string | Uint8Array) => readActivation(scratchFiles({ file: content })("file"));

test.for<[string, string | Uint8Array]>([
  ["as plumberctl writes it", "cluster = 'hub'\npath = '/k'\n"],
  ["with capitals and a comment", '# mine\nCluster = "hub"\nPath = "/k"'],
  ["in UTF-16", Buffer.from("\ufeffcluster = 'hub'\r\npath = '/k'\r\n", "utf16le")],
])("an activation is read %s", ([, content]) => {
  expect(read(content)).toEqual({ path: "/k", context: "hub" });
});

test.for([
  ["path = /k", "line 1 is not valid TOML"],
  ["cluster = 'hub'", "path does not name a kubeconfig"],
  ["path = '/k'\ncluster = 1", "cluster does not name a context"],
])("%j is refused", ([content = "", complaint]) => {
  expect(() => read(content)).toThrow(complaint);
});

test("a saved activation holds from any directory", () => {
  const file = scratchFiles()("new/config.toml");
  saveActivation({ path: "a:b", context: 'it\'s "this"' }, file);
  expect(readActivation(file)).toEqual({ path: `${resolve("a")}:${resolve("b")}`, context: 'it\'s "this"' });
});
