// Vitest runs this before each unit test file that shares its thread with others.
import { afterAll, vi } from "vitest";

vi.mock = vi.doMock = () => {
  throw new Error("this mock would reach other test files: add this file to `mocking` in vitest.config.ts");
};

afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  // The next file gets our own modules anew, with none of this file's state. Libraries stay loaded.
  vi.resetModules();
});
