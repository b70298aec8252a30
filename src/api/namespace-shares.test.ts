import { expect, test } from "vitest";
import { quantitiesOf } from "../kube/amounts.ts";
import { parseShares, percentFor, shareOf } from "./namespace-shares.ts";

test("a namespace has its own share, or else that of *, or else none", () => {
  const shares = parseShares("red = 50%, *=20%", parseShares("blue=0%"));
  expect(["red", "blue", "green"].map((each) => percentFor(shares, each))).toEqual([50, 0, 20]);
  expect(percentFor(parseShares("red=50%"), "green")).toBeUndefined();
});

test.for(["", "red", "red=50", "red=101%", "Red=5%", "red=5%,", "red=-5%"])("%j is refused", (text) => {
  expect(() => parseShares(text)).toThrow("write one like red=50%");
});

test("pods and devices round up", () => {
  expect(quantitiesOf(shareOf({ cpu: "1", memory: "8Gi", pods: "10", "nvidia.com/gpu": "1" }, 25))).toEqual({
    cpu: "250m",
    memory: "2Gi",
    pods: "3",
    "nvidia.com/gpu": "1",
  });
});
