import { expect, test } from "vitest";
import { toolchainEnv } from "./go-toolchain.ts";

test.each([
  ["go1.26.0", "local"],
  ["go1.27rc1", "local"],
  ["go1.25.12", "auto"],
  ["go1.21", "auto"],
])("%s builds with GOTOOLCHAIN=%s", (installed, want) => {
  expect(toolchainEnv(installed, "1.26.0")).toEqual({ GOTOOLCHAIN: want });
});

test.each([
  [undefined, "Go is not installed. Install Go 1.26.0"],
  ["go1.19.8", "go1.19.8 is too old. Install Go 1.26.0"],
  ["go1.9", "go1.9 is too old"],
])("%s is refused with what to install", (installed, want) => {
  expect(() => toolchainEnv(installed, "1.26.0")).toThrow(want);
});
