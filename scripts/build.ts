import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build, type Plugin } from "esbuild";
import { chartFiles } from "../src/install/chart-files.ts";

const root = fileURLToPath(new URL("..", import.meta.url));

/** undici's entry point loads fetch, WebSocket, caches and mocks, which would stay in memory unused. */
const slimUndici: Plugin = {
  name: "slim-undici",
  setup(bundler) {
    bundler.onResolve({ filter: /^undici$/ }, () => ({ path: "undici", namespace: "slim" }));
    bundler.onResolve({ filter: /web\/fetch\/body\.js$/ }, () => ({ path: "form-data", namespace: "slim" }));
    bundler.onLoad({ filter: /^form-data$/, namespace: "slim" }, () => ({ contents: "" }));
    bundler.onLoad({ filter: /^undici$/, namespace: "slim" }, () => ({
      resolveDir: root,
      contents: `
        import Client from "undici/lib/dispatcher/client.js";
        import connect from "undici/lib/api/api-connect.js";
        Client.prototype.connect = connect;
        export { Client };
        export { default as Pool } from "undici/lib/dispatcher/pool.js";
        export { default as buildConnector } from "undici/lib/core/connect.js";`,
    }));
  },
};

/** The executable installs the chart with no file beside it. Packed, since every verb holds the source in memory. */
const embedChart: Plugin = {
  name: "embed-chart",
  setup(bundler) {
    bundler.onLoad({ filter: /install[/\\]chart-files\.ts$/ }, () => ({
      contents: `
        import { gunzipSync } from "node:zlib";
        const packed = "${gzipSync(JSON.stringify(chartFiles())).toString("base64")}";
        export const chartFiles = () => JSON.parse(gunzipSync(Buffer.from(packed, "base64")).toString());`,
    }));
  },
};

/** The launcher holds the list of verbs, and leaves the verbs themselves to the bundle beside it. */
const withoutVerbs: Plugin = {
  name: "without-verbs",
  setup(bundler) {
    bundler.onResolve({ filter: /\.ts$/ }, ({ path, kind }) =>
      kind === "dynamic-import" ? { path: path.replace(/\.ts$/, ".js"), external: true } : undefined,
    );
  },
};

async function bundle(entry: string, file: string, plugins: Plugin[], banner: string): Promise<void> {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [entry],
    write: false,
    bundle: true,
    platform: "node",
    format: "esm",
    target: "node20",
    minifyWhitespace: true,
    minifySyntax: true,
    plugins,
    banner: { js: banner },
  });
  // V8 keeps the source in memory, at two bytes for every character if a single one is not Latin-1.
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  // An agent that starts meanwhile must find the old file or the new one, never half of one.
  const draft = `${root}dist/${file}.${process.pid}`;
  writeFileSync(draft, outputFiles[0]!.text.replace(/[\u0080-\uffff]/g, escape), { mode: 0o755 });
  renameSync(draft, `${root}dist/${file}`);
}

const defineRequire = `import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);`;
mkdirSync(`${root}dist`, { recursive: true });
await bundle("cmd/main.ts", "main.js", [slimUndici, embedChart], defineRequire);
await bundle("cmd/launch.ts", "twinlet.js", [withoutVerbs], "#!/usr/bin/env node");
