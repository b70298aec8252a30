import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Bed } from "./bed.ts";
import { run } from "./commands.ts";
import { addBusybox, addProgram, ctr, pack } from "./images.ts";
import { ensurePackages } from "./packages.ts";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const builtName = "localhost/twinlet:built";

export interface ProductImage {
  /** Uncompressed, of the layers that the Dockerfile adds to its base. */
  readonly ownBytes: number;
  /** Gives it to the bed's nodes under each name. */
  load(bed: Bed, names: readonly string[]): Promise<void>;
  remove(): void;
}

/** Builds the Dockerfile with buildah and no network: the bases are made of this machine's files. */
export async function buildProductImage(): Promise<ProductImage> {
  await ensurePackages(["buildah", "busybox-static"]);
  const work = mkdtempSync(join(tmpdir(), "twinlet-image-"));
  const remove = (): void => rmSync(work, { recursive: true, force: true });
  const archive = join(work, "image.tar");
  try {
    await build(work, archive);
    return {
      ownBytes: await bytesAboveBase(archive),
      async load(bed, names) {
        for (const node of bed.nodes) {
          await run(ctr(bed, node, "images", "import", archive));
          await run(ctr(bed, node, "images", "tag", builtName, ...names));
        }
      },
      remove,
    };
  } catch (error) {
    remove();
    throw error;
  }
}

async function build(work: string, archive: string): Promise<void> {
  const npmSetting = async (name: string): Promise<string> => (await run(["npm", "config", "get", name])).trim();
  const [cache, registry] = await Promise.all([npmSetting("cache"), npmSetting("registry")]);
  const [buildBase, base] = await Promise.all([
    makeBuildBase(join(work, "build"), registry),
    makeBase(join(work, "base")),
  ]);
  // Whatever buildah mounts ends with it, and its storage is ours to delete.
  const buildah = ["unshare", "--mount", "buildah", `--root=${work}/storage`, `--runroot=${work}/run`] as const;
  await run(
    [
      ...buildah,
      "build",
      "--isolation=chroot",
      `--volume=${cache}/_cacache:/npm-cache/_cacache`,
      `--build-arg=BUILD_IMAGE=docker-archive:${buildBase}`,
      `--build-arg=BASE_IMAGE=docker-archive:${base}`,
      `--tag=docker-archive:${archive}:${builtName}`,
      checkout,
    ],
    { env: { ...process.env, TMPDIR: work } },
  );
}

/** Like the default base, it has no shell, no `env` and no Node.js on PATH. */
async function makeBase(work: string): Promise<string> {
  await addProgram(join(work, "root"), process.execPath, "nodejs/bin/node");
  return pack(work, ["localhost/base:1"], {});
}

/** Its npm installs from this machine's cache, which the checkout's own `npm ci` has filled. */
async function makeBuildBase(work: string, registry: string): Promise<string> {
  const root = join(work, "root");
  await addBusybox(root);
  await addProgram(root, process.execPath, "bin/node");
  const npm = realpathSync((await run(["sh", "-c", "command -v npm"])).trim());
  cpSync(dirname(dirname(npm)), join(root, "npm"), { recursive: true, verbatimSymlinks: true });
  symlinkSync("/npm/bin/npm-cli.js", join(root, "bin/npm"));
  mkdirSync(join(root, "usr/bin"), { recursive: true });
  symlinkSync("/bin/busybox", join(root, "usr/bin/env"));
  // The cache is keyed by the registry's address.
  const npmSettings = ["npm_config_offline=true", "npm_config_cache=/npm-cache", `npm_config_registry=${registry}`];
  return pack(work, ["localhost/build:1"], { Env: ["PATH=/bin", ...npmSettings] });
}

async function bytesAboveBase(archive: string): Promise<number> {
  const [{ Layers }] = JSON.parse(await run(["tar", "-xOf", archive, "manifest.json"])) as [{ Layers: string[] }];
  const listing = await run(["tar", "-tvf", archive, ...Layers.slice(1)]);
  const sizes = listing
    .trim()
    .split("\n")
    .map((line) => Number(line.split(/\s+/)[2]));
  return sizes.reduce((sum, size) => sum + size, 0);
}
