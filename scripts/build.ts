import { mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type BuildOptions, type Plugin } from "esbuild";
import { protoText } from "../providers/grpc/protocol/proto-text.ts";
import { chartFiles } from "../src/admin/install/chart-files.ts";
import { dashboardFiles } from "./build-dashboard.ts";
import { bundledPackages, licensesText, sbomText } from "./bundled-packages.ts";
import { inlinedTypePackages, providerTypes } from "./provider-types.ts";

const root = fileURLToPath(new URL("..", import.meta.url));
/** A build for the npm package, as opposed to one for the image or the tests. */
const isForPackage = process.argv.includes("--package");

/** Puts the chart and provider.proto into the bundle, because the image has no other files. */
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

const common = {
  absWorkingDir: root,
  outdir: "dist",
  write: false,
  metafile: true,
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  minifyWhitespace: true,
  minifySyntax: true,
  banner: {
    js: `import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);`,
  },
} satisfies BuildOptions;

const { outputFiles, metafile } = await build({
  ...common,
  // The workers go into parts/, beside the code that starts them.
  entryPoints: {
    twinlet: "cmd/main.ts",
    provider: "providers/grpc/sdk/index.ts",
    "parts/expression-worker": "src/custom-resources/expression-worker.ts",
    "parts/hub-worker": "src/tunnel/hub-worker.ts",
  },
  // Each dynamic import gets its own file, so a process loads only the code that it uses.
  splitting: true,
  chunkNames: "parts/[name]-[hash]",
  plugins: [embedFiles],
});
// The relay is one file, since it travels in a ConfigMap.
const relay = await build({ ...common, entryPoints: { "parts/relay": "src/relay/main.ts" } });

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
const files = [...outputFiles, ...relay.outputFiles, ...page.files];
for (const folder of folders) mkdirSync(folder, { recursive: true });
for (const { path, text } of files) if (path !== executable) write(path, text, 0o644);
for (const { path, text } of files) if (path === executable) write(path, `#!/usr/bin/env node\n${text}`, 0o755);
write(join(root, "dist", "provider.proto"), protoText(), 0o644);
// The declarations take several seconds, and only the package's users read them.
if (isForPackage) write(join(root, "dist", "provider.d.ts"), await providerTypes(root), 0o644);
const packages = bundledPackages(
  root,
  [metafile, relay.metafile, page.metafile],
  isForPackage ? inlinedTypePackages : [],
);
write(join(root, "dist", "licenses.txt"), licensesText(packages), 0o644);
write(join(root, "dist", "sbom.cdx.json"), sbomText(packages), 0o644);

// Processes of an earlier build may still load its parts, so those stay for a while, except in a package.
const keptMs = isForPackage ? 0 : 600_000;
for (const path of folders.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))) {
  const writtenAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (!files.some((file) => file.path === path) && writtenAt <= Date.now() - keptMs) rmSync(path, { force: true });
}
