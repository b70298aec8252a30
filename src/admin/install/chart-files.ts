import { readdirSync, readFileSync } from "node:fs";

/** The chart's templates and data, by their path in it. The build replaces this module with what it returns. */
export function chartFiles(): Record<string, string> {
  const chart = new URL("../../../manifests/chart/", import.meta.url);
  const paths = ["templates", "files"].flatMap((folder) =>
    readdirSync(new URL(folder, chart)).map((name) => `${folder}/${name}`),
  );
  return Object.fromEntries(paths.map((path) => [path, readFileSync(new URL(path, chart), "utf8")]));
}
