import { chmodSync, renameSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const executable = `${root}dist/twinlet.js`;
// An agent that starts meanwhile must find the old file or the new one, never half of one.
const draft = `${executable}.${process.pid}`;

await build({
  absWorkingDir: root,
  entryPoints: ["cmd/main.ts"],
  outfile: draft,
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  minifyWhitespace: true,
  minifySyntax: true,
  banner: {
    js: `#!/usr/bin/env node\nimport { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);`,
  },
});
chmodSync(draft, 0o755);
renameSync(draft, executable);
