import { mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";
import { protoText } from "../providers/grpc/protocol/proto-text.ts";
import { chartFiles } from "../src/admin/install/chart-files.ts";
import { dashboardFiles } from "./build-dashboard.ts";
import { bundledLicenses } from "./licenses.ts";
import { providerTypes } from "./provider-types.ts";

const root = fileURLToPath(new URL("..", import.meta.url));

/** The image has the bundle alone, and yet installs the chart and speaks to plug-ins. */
const embedFiles: Plugin = {
  name: "embed-files",
  setup(bundler) {
    bundler.onLoad({ filter: /install[/\\]chart-files\.ts$/ }, () => ({
      contents: `export const chartFiles = () => (${JSON.stringify(chartFiles())});`,
    }));
    bundler.onLoad({ filter: /protocol[/\\]proto-text\.ts$/ }, () => ({
      contents: `export const protoText = () => ${JSON.stringify(protoText())};`,
    }));
  },
};

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  // The worker lies beside the part that starts it.
  entryPoints: {
    twinlet: "cmd/main.ts",
    provider: "providers/grpc/sdk/index.ts",
    "parts/expression-worker": "src/custom-resources/expression-worker.ts",
  },
  outdir: "dist",
  // What is imported on use lies in a file of its own, so a process reads and holds only what it needs.
  splitting: true,
  chunkNames: "parts/[name]-[hash]",
  write: false,
  metafile: true,
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  minifyWhitespace: true,
  minifySyntax: true,
  plugins: [embedFiles],
  banner: {
    js: `import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);`,
  },
});

// V8 keeps the source in memory, at two bytes for every character if a single one is not Latin-1.
const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
function write(path: string, text: string, mode: number): void {
  // A process that starts meanwhile must find the old file or the new one, never half of one.
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, path.endsWith(".js") ? text.replace(/[\u0080-\uffff]/g, escape) : text, { mode });
  renameSync(draft, path);
}

const executable = join(root, "dist", "twinlet.js");
const folders = ["parts", "dashboard"].map((name) => join(root, "dist", name));
const page = await dashboardFiles(root);
const files = [...outputFiles, ...page.files];
for (const folder of folders) mkdirSync(folder, { recursive: true });
for (const { path, text } of files) if (path !== executable) write(path, text, 0o644);
for (const { path, text } of files) if (path === executable) write(path, `#!/usr/bin/env node\n${text}`, 0o755);
write(join(root, "dist", "provider.d.ts"), providerTypes(), 0o644);
write(join(root, "dist", "provider.proto"), protoText(), 0o644);
write(join(root, "dist", "licenses.txt"), bundledLicenses(root, [metafile, page.metafile]), 0o644);

// Processes of an earlier build may still load its parts, so those stay for a while, except in a package.
const keptMs = process.argv.includes("--clean") ? 0 : 600_000;
for (const path of folders.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))) {
  const writtenAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (!files.some((file) => file.path === path) && writtenAt <= Date.now() - keptMs) rmSync(path, { force: true });
}
