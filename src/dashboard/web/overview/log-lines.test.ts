import { expect, test } from "vitest";
import { logText, mostLines, withText } from "./log-lines.ts";

test.each([
  ["joins a line that arrives in pieces", ["one\ntw", "o\n"], "one\ntwo\n"],
  ["shows escape codes", ["\x1b[31mred\x07"], "\\x1b[31mred\\x07"],
  ["keeps tabs and markup", ["<b>\t</b>"], "<b>\t</b>"],
  ["takes CRLF for a line's end", ["a\r", "\nb"], "a\nb"],
  ["cannot turn the text's direction", ["a\u202eb"], "a\\u202eb"],
  ["cuts a line that never ends", ["x".repeat(5000), "y".repeat(5000), "\nz"], `${"x".repeat(4000)}…\nz`],
  ["keeps only its last lines", ["old\n", "new\n".repeat(mostLines)], "new\n".repeat(mostLines - 1)],
])("a log %s", (_name, pieces, text) => {
  expect(logText(pieces.reduce(withText, []))).toBe(text);
});
