import { lstatSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { saveTokens, storedTokens } from "./oidc-file.ts";

const login = { user: "me", issuerUrl: "https://issuer", clientId: "kube", refreshToken: "R0" };
const fresh = { idToken: "I1", refreshToken: "R1" };
const yaml = (tokens: string, rest = "") => `# Mine.
users:
- name: other
  user: {token: 012345678901, auth-provider: {config: {idp-issuer-url: "https://issuer", client-id: kube, refresh-token: &r R0}}}
- name: me
  user:
    auth-provider:
      config:
        idp-issuer-url: https://issuer
        client-id: kube
        ${tokens}
${rest}`;
const [usual, saved] = [
  "id-token: I0\n        refresh-token: R0 # spent",
  'id-token: "I1"\n        refresh-token: "R1" # spent',
];
const json = (tokens: string) =>
  `{"users":[{"name":"me","user":{"auth-provider":{"config":{"idp-issuer-url":"https://issuer","client-id":"kube",${tokens}}}}}]}`;
const plain = (text: string) => Buffer.from(text);

function afterSaving(bytes: Buffer, expected = login): Buffer {
  const file = scratchFiles({ config: bytes })("config");
  saveTokens({ ...login, file }, expected, fresh);
  return readFileSync(file);
}

test.for([
  { name: "a second document", before: yaml(usual, "---\nkeep: me\n"), after: yaml(saved, "---\nkeep: me\n") },
  { name: "a repeated key", before: yaml(usual, "a: 1\na: 2\n"), after: yaml(saved, "a: 1\na: 2\n") },
  { name: "an alias", before: yaml(usual.replace("R0", "*r")), after: yaml(saved) },
  { name: "an empty id-token", before: yaml(usual.replace(" I0", "")), after: yaml(saved) },
  { name: "a folded id-token", before: yaml(usual.replace("I0", ">-\n          I0")), after: yaml(saved) },
  {
    name: "no id-token",
    before: yaml("refresh-token: R0 # spent"),
    after: yaml(saved.replace("id-token", '"id-token"')),
  },
  { name: "JSON", before: json('"refresh-token":"R0"'), after: json('"id-token": "I1", "refresh-token":"R1"') },
])("only the two tokens change in a kubeconfig with $name, however it is encoded", ({ before, after }) => {
  const encodings = [
    plain,
    (text) => plain(text.replaceAll("\n", "\r")),
    (text) => plain(`\ufeff${text.replaceAll("\n", "\r\n")}`),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  ];
  for (const encode of encodings)
    expect(afterSaving(encode(before)).toString("latin1")).toBe(encode(after).toString("latin1"));
});

test.for([
  { name: "is half written", text: json('"refresh-token":"R0"').slice(0, -4) },
  { name: "has a newer login", text: yaml("refresh-token: R7") },
  { name: "has another issuer now", text: yaml(usual).replace("url: https://issuer", "url: https://other") },
])("a kubeconfig that $name is left alone", ({ text }) => {
  expect(afterSaving(plain(text)).toString()).toBe(text);
});

test("a link to the kubeconfig stays a link", () => {
  const at = scratchFiles({ config: yaml(usual) });
  symlinkSync(at("config"), at("link"));
  saveTokens({ ...login, file: at("link") }, login, fresh);
  expect([lstatSync(at("link")).isSymbolicLink(), storedTokens({ ...login, file: at("config") })]).toEqual([
    true,
    fresh,
  ]);
});

test("a write that fails leaves the kubeconfig whole, and warns", ({ onTestFinished }) => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const file = scratchFiles({ config: yaml(usual) })("config");
  mkdirSync(`${file}.${process.pid}.tmp`);
  saveTokens({ ...login, file }, login, fresh);
  expect([readFileSync(file, "utf8"), warn.mock.calls.length]).toEqual([yaml(usual), 1]);
});
