import { expect, test } from "vitest";
import { splitLines } from "./lines.ts";

test("lines are whole wherever the chunks are cut", () => {
  const bytes = Buffer.from("é🙂\n\r\nb\nrest");
  for (let size = 1; size <= bytes.length; size++) {
    const lines = [];
    const feed = splitLines((line) => lines.push(line));
    for (let at = 0; at < bytes.length; at += size) feed(bytes.subarray(at, at + size));
    expect(lines).toEqual(["é🙂", "b"]);
  }
});

test("a line with no end is refused", () => {
  const feed = splitLines(() => {}, 4);
  feed(Buffer.from("abc"));
  expect(() => feed(Buffer.from("de"))).toThrow("longer than 4 bytes");
});
