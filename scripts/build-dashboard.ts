import { readFileSync } from "node:fs";
import { join } from "node:path";
import { build, type Metafile } from "esbuild";

/** The page's files, as they go into dist/dashboard. */
export async function dashboardFiles(
  root: string,
): Promise<{ files: { path: string; text: string }[]; metafile: Metafile }> {
  const [web, outdir] = [join(root, "src", "dashboard", "web"), join(root, "dist", "dashboard")];
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    entryPoints: [join(web, "main.tsx")],
    outdir,
    splitting: true,
    write: false,
    metafile: true,
    bundle: true,
    format: "esm",
    target: "es2023",
    minify: true,
  });
  const copied = ["index.html", "logo.svg"].map((name) => ({
    path: join(outdir, name),
    text: readFileSync(join(web, name), "utf8"),
  }));
  return { files: [...outputFiles, ...copied], metafile };
}
