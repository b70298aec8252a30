import { expect, test, vi } from "vitest";
import { declaredFeatures } from "./features.ts";

test("features that could not be read are asked for at the next chance, and known ones are not", async () => {
  const read = vi.fn<() => Promise<string[]>>().mockRejectedValueOnce(new Error("timed out")).mockResolvedValue(["A"]);
  const { features, refresh } = declaredFeatures("v1.37.2", read);
  await refresh();
  expect(features.value).toBeUndefined();
  await refresh();
  await refresh();
  expect(features.value).toEqual(["A"]);
  expect(read).toHaveBeenCalledTimes(2);
});
