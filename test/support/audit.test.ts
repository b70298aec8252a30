import { appendFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readAudit } from "./audit.ts";
import { scratchFiles } from "./scratch-files.ts";

const line = (auditID: string, username: string, fields = {}) =>
  `${JSON.stringify({ auditID, user: { username }, verb: "get", ...fields })}\n`;
const idsIn = async (file: string, filter?) => (await readAudit(file, "ann", filter)).map(({ auditID }) => auditID);

test("a user's requests are read once each, as the log grows by whole and half lines", async () => {
  const third = line("3", "ann", { verb: "patch" });
  const file = scratchFiles({ log: line("1", "ann") + line("2", "anna") + third.slice(0, -5) })("log");
  expect(await idsIn(file)).toEqual(["1"]);
  appendFileSync(file, third.slice(-5) + line("1", "ann", { stage: "ResponseComplete" }));
  expect(await idsIn(file)).toEqual(["1", "3"]);
  expect(await idsIn(file, { writes: true })).toEqual(["3"]);
});

test("no request is lost in a log of many megabytes", async () => {
  const ids = Array.from({ length: 1000 }, (_, index) => String(index));
  const log = ids.map((id) => line(id, "ann", { padding: "é".repeat(5000) })).join("");
  expect(await idsIn(scratchFiles({ log })("log"))).toEqual(ids);
});
