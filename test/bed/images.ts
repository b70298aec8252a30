import { createHash } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { defaultRelayImage } from "../../src/api/tunnel.ts";
import type { Bed } from "./bed.ts";
import { ensureBinaries } from "./binaries.ts";
import { run, type Command } from "./commands.ts";
import type { NodeName } from "./layout.ts";
import { nginxPath } from "./nginx.ts";
import { busyboxPath, ensurePackages } from "./packages.ts";
import { issueCertificate } from "./pki.ts";
import { findPostgres } from "./postgres.ts";
import { BedError } from "./report.ts";

const postgresInImage = "/usr/lib/postgresql";

const images = {
  busybox: { fill: addBusybox, config: { Cmd: ["sleep", "2147483647"] } },
  agnhost: { fill: addAgnhost, config: { Entrypoint: ["/agnhost"], Cmd: ["pause"] } },
  shell: { fill: addShell, config: { Cmd: ["sh"], Env: ["PATH=/usr/bin:/bin"] } },
  pause: { fill: addPause, config: { Entrypoint: ["/pause"] } },
  nonroot: { fill: addBusybox, config: { Cmd: ["sh"], User: "1234" } },
  node: { fill: addNode, config: { Cmd: ["node"] } },
  dns: { fill: addDnsTools, config: { Cmd: ["sh"], Env: ["PATH=/usr/bin:/bin"] } },
  nginx: { fill: addNginx, config: { Cmd: ["nginx"] } },
  postgres: {
    fill: addPostgres,
    config: { Cmd: ["postgres"], User: "999", Env: [`PATH=/bin:${postgresInImage}/bin`] },
  },
  // Without -p, bash gives up the user that the file's mode gave it.
  nonewprivs: { fill: addSetuidShell, config: { Cmd: ["/usr/bin/sh", "-pc", 'echo "Effective uid: $EUID"'] } },
};

/** The names under which the "node" image serves relays. */
export const relayImageNames = [`docker.io/library/${defaultRelayImage}`];

export type ImageKind = keyof typeof images;

/** Assembles an image from this machine's files and gives it to the nodes under each name. Nothing is pulled. */
export async function loadImage(
  bed: Bed,
  names: readonly string[],
  kind: ImageKind = "busybox",
  nodes = bed.nodes,
): Promise<void> {
  if (nodes.length === 0) throw new BedError("this bed runs no containers, so it takes no images");
  const work = mkdtempSync(bed.path("image-"));
  try {
    await images[kind].fill(join(work, "root"), bed);
    const archive = await pack(work, names, images[kind].config);
    for (const node of nodes) await run(ctr(bed, node, "images", "import", archive));
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

export function ctr(bed: Bed, node: NodeName, ...args: string[]): Command {
  return ["ctr", "--address", bed.path("nodes", node, "containerd.sock"), "--namespace", "k8s.io", ...args];
}

export async function pack(work: string, names: readonly string[], config: object): Promise<string> {
  await run(["tar", "-C", "root", "-cf", "layer.tar", "."], { cwd: work });
  const digest = createHash("sha256")
    .update(readFileSync(join(work, "layer.tar")))
    .digest("hex");
  const image = {
    architecture: process.arch === "x64" ? "amd64" : process.arch,
    os: "linux",
    config: { Env: ["PATH=/bin:/usr/bin:/"], ...config },
    rootfs: { type: "layers", diff_ids: [`sha256:${digest}`] },
  };
  const manifest = [{ Config: "config.json", RepoTags: names, Layers: ["layer.tar"] }];
  writeFileSync(join(work, "config.json"), JSON.stringify(image));
  writeFileSync(join(work, "manifest.json"), JSON.stringify(manifest));
  await run(["tar", "-cf", "image.tar", "manifest.json", "config.json", "layer.tar"], { cwd: work });
  return join(work, "image.tar");
}

export async function addBusybox(root: string): Promise<void> {
  for (const folder of ["bin", "etc", "tmp"]) mkdirSync(join(root, folder), { recursive: true });
  chmodSync(join(root, "tmp"), 0o1777);
  cpSync(busyboxPath, join(root, "bin/busybox"), { dereference: true });
  for (const applet of (await run([busyboxPath, "--list"])).trim().split("\n")) {
    if (applet !== "busybox") symlinkSync("busybox", join(root, "bin", applet));
  }
}

/** What Kubernetes' own tests expect of their agnhost image. */
async function addAgnhost(root: string, bed: Bed): Promise<void> {
  await ensureBinaries(["agnhost"]);
  await ensurePackages(["curl", "netcat-openbsd"]);
  await addBusybox(root);
  cpSync(bed.binary("agnhost"), join(root, "agnhost"), { dereference: true });
  symlinkSync("agnhost", join(root, "agnhost-2"));
  await issueCertificate(bed.path("provider", "ca"), join(root, "localhost"), "/CN=localhost", ["DNS:localhost"]);
  chmodSync(join(root, "localhost.key"), 0o644);
  await addLookups(root);
  await addProgram(root, "/usr/bin/curl", "usr/bin/curl");
  await addProgram(root, "/bin/bash", "bin/bash");
  await addProgram(root, "/usr/bin/printenv", "bin/printenv");
  // Debian's busybox has an nc without UDP, and its shell prefers that to any on PATH.
  await addProgram(root, "/bin/nc.openbsd", "bin/nc");
  await addProgram(root, "/bin/bash", "bin/sh");
  writeFileSync(join(root, "etc/passwd"), "root:x:0:0::/:/bin/sh\nuser-defined-in-image:x:1000:1000::/:/bin/sh\n");
  writeFileSync(join(root, "etc/group"), "root:x:0:\ngroup-defined-in-image:x:50000:user-defined-in-image\n");
}

/**
 * Debian's busybox drops variables whose names hold a dash, so the `sh` on PATH is bash. /bin/sh stays busybox, whose
 * error messages the tests expect.
 */
async function addShell(root: string): Promise<void> {
  await addBusybox(root);
  await addProgram(root, "/bin/bash", "usr/bin/sh");
}

async function addSetuidShell(root: string): Promise<void> {
  await addShell(root);
  chmodSync(join(root, "usr/bin/sh"), 0o4755);
}

/** Takes the place of the stock Node.js image. */
async function addNode(root: string): Promise<void> {
  await addBusybox(root);
  await addProgram(root, process.execPath, "usr/bin/node");
}

async function addDnsTools(root: string): Promise<void> {
  await addShell(root);
  await addLookups(root);
}

async function addLookups(root: string): Promise<void> {
  await ensurePackages(["bind9-dnsutils"]);
  for (const name of ["dig", "getent"]) await addProgram(root, `/usr/bin/${name}`, `usr/bin/${name}`);
}

async function addNginx(root: string): Promise<void> {
  await addBusybox(root);
  await addProgram(root, (await run(["sh", "-c", 'command -v "$0"', nginxPath()])).trim(), "usr/bin/nginx");
  writeFileSync(join(root, "etc/passwd"), "root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n");
  writeFileSync(join(root, "etc/group"), "root:x:0:\nnogroup:x:65534:\n");
}

/** The programs look for their data under the paths that Debian has built them with. */
async function addPostgres(root: string): Promise<void> {
  await addBusybox(root);
  const { folder, version, env } = findPostgres();
  const [programs, data] = [`usr/lib/postgresql/${version}`, `usr/share/postgresql/${version}`];
  for (const path of ["bin/postgres", "bin/initdb", "bin/pgbench", "lib/plpgsql.so", "lib/dict_snowball.so"])
    await addProgram(root, join(folder, programs, path), join(programs, path), { folder, env });
  symlinkSync(`${version}/bin`, join(root, postgresInImage, "bin"));
  cpSync(join(folder, data), join(root, data), { recursive: true });
  mkdirSync(join(root, "usr/share/zoneinfo"), { recursive: true });
  writeFileSync(join(root, "etc/passwd"), "postgres:x:999:999::/tmp:/bin/sh\n");
}

async function addPause(root: string): Promise<void> {
  await addBusybox(root);
  writeFileSync(join(root, "pause"), "#!/bin/sh\ntrap 'exit 0' TERM INT\nsleep 2147483647 & wait\n", { mode: 0o755 });
}

/** Copies one of this machine's programs, with its libraries, in place of any applet at that path. */
export async function addProgram(
  root: string,
  file: string,
  path: string,
  unpacked?: { folder: string; env: NodeJS.ProcessEnv },
): Promise<void> {
  rmSync(join(root, path), { force: true });
  // Node.js 22 takes a link for a folder in cpSync.
  const copy = (from: string, to: string): void => {
    mkdirSync(dirname(join(root, to)), { recursive: true });
    copyFileSync(from, join(root, to));
  };
  copy(file, path);
  for (const library of (await run(["ldd", file], { env: unpacked?.env })).match(/\/\S+/g) ?? []) {
    // A program may look for its libraries from its own folder, as conda-forge's Node.js does.
    if (library.startsWith(`${dirname(file)}/`)) copy(library, join(dirname(path), relative(dirname(file), library)));
    else copy(library, unpacked && library.startsWith(unpacked.folder) ? relative(unpacked.folder, library) : library);
  }
}
