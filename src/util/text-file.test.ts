import { expect, test } from "vitest";
import { scratchFiles } from "../../test/support/scratch-files.ts";
import { InputError } from "./errors.ts";
import { decodeText, readTextFile } from "./text-file.ts";

const text = "name: Zoë 東京\nkind: Config\n";
const encodings = [
  { name: "UTF-8", bytes: Buffer.from(text) },
  { name: "UTF-8 with a mark", bytes: Buffer.from(`\uFEFF${text}`) },
  { name: "UTF-16 LE", bytes: Buffer.from(text, "utf16le") },
  { name: "UTF-16 LE with a mark", bytes: Buffer.from(`\uFEFF${text}`, "utf16le") },
  { name: "UTF-16 BE", bytes: Buffer.from(text, "utf16le").swap16() },
  { name: "UTF-16 BE with a mark", bytes: Buffer.from(`\uFEFF${text}`, "utf16le").swap16() },
  { name: "CRLF", bytes: Buffer.from(text.replaceAll("\n", "\r\n")) },
];
for (const { name, bytes } of encodings) {
  test(`decodes ${name}`, () => expect(decodeText(bytes)).toBe(text));
}

test("reads a file that is exactly at the limit", () => {
  const content = "x".repeat(40_000);
  expect(readTextFile(scratchFiles({ file: content })("file"), "notes", 40_000)).toBe(content);
});

const failures = [
  { name: "a missing file", file: "absent", want: /^notes ".*absent" does not exist/ },
  { name: "a directory", file: ".", want: /is a directory/ },
  { name: "a file over the limit", file: "big", want: /larger than 4 bytes/ },
];
for (const { name, file, want } of failures) {
  test(`explains ${name}`, () => {
    const read = () => readTextFile(scratchFiles({ big: "12345" })(file), "notes", 4);
    expect(read).toThrow(InputError);
    expect(read).toThrow(want);
  });
}
