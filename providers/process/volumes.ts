import { readdirSync, readlinkSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { digest } from "../../src/kube/objects.ts";
import type { Volume, VolumeProjection } from "../../src/kube/types.ts";
import { rootCaName } from "../../src/translate/data.ts";
import { ignoreCodes, subfolder, createFile, withFolder, namesOf, readEnd, type Folder } from "./confined.ts";
import { dataOf, downwardValue, type PodInputs } from "./environment.ts";
import { randomId } from "./machine.ts";
import type { Trash } from "./trash.ts";

export type Files = Map<string, { content: Buffer; mode: number }>;

/** Any volume as a projected one. An emptyDir has no sources. */
export function sourcesOf({ configMap, secret, downwardAPI, projected }: Volume): VolumeProjection[] {
  if (configMap) return [{ configMap }];
  if (secret) return [{ secret: { ...secret, name: secret.secretName } }];
  return downwardAPI ? [{ downwardAPI }] : (projected?.sources ?? []);
}

/** Throws if something that the volume needs is missing. */
export function filesOf(inputs: PodInputs, volume: Volume): Files {
  const { order } = inputs;
  const usual = (volume.configMap ?? volume.secret ?? volume.downwardAPI ?? volume.projected)?.defaultMode ?? 0o644;
  const files: Files = new Map();
  const add = (path: string, content: Buffer | string, mode: number, isSecret: boolean): void => {
    const clean = namesOf(path).join("/");
    if (!clean || clean.startsWith("..") || path.startsWith("/"))
      throw new Error(`${JSON.stringify(path)} is not a valid path for a file`);
    files.set(clean, { content: Buffer.from(content), mode: mode & (isSecret ? 0o700 : 0o777) });
  };
  for (const { configMap, secret, downwardAPI, serviceAccountToken, clusterTrustBundle } of sourcesOf(volume)) {
    const source = secret ?? configMap;
    if (source) {
      // The default token volume must not hold up a pod that is to have no API server.
      const optional = source.optional || (!order.apiServer && !!volume.projected && source.name === rootCaName);
      const data = dataOf(order, secret ? "secret" : "configmap", { name: source.name, optional }, "files");
      const all = Array.from(data?.keys() ?? [], (key) => ({ key, path: key, mode: undefined }));
      for (const { key, path, mode } of source.items?.length ? source.items : all) {
        const content = data?.get(key);
        if (content) add(path, content, mode ?? usual, !!secret);
        else if (!optional) throw new Error(`references non-existent ${secret ? "secret" : "config"} key: ${key}`);
      }
    }
    for (const item of downwardAPI?.items ?? []) add(item.path, downwardValue(inputs, item), item.mode ?? usual, false);
    const path = (serviceAccountToken ?? clusterTrustBundle)?.path;
    const sent = order.projectedFiles.find((file) => file.volume === volume.name && file.path === path);
    if (sent) add(sent.path, sent.content, usual, !!serviceAccountToken);
    else if (clusterTrustBundle) throw new Error(`no trust bundle was sent for the file ${path}`);
  }
  return files;
}

/** Lays files out as a kubelet does, behind a link `..data`, so that a reader sees all of a change or none. */
export function writeVolume(trash: Trash, folder: Folder, files: Files): void {
  const version = `..${digest([...files].map(([path, { content, mode }]) => [path, content.toString("base64"), mode]))}`;
  const wanted = new Set(Array.from(files.keys(), (path) => path.split("/")[0] ?? ""));
  withFolder(folder, "make", (opened) => {
    const targetOf = (name: string): string | undefined =>
      ignoreCodes(() => readlinkSync(join(opened, name)), "ENOENT", "EINVAL");
    let current = targetOf("..data");
    if (!current?.startsWith(version)) {
      current = `${version}-${randomId()}`;
      withFolder(subfolder(folder, current), "make", () => {});
      for (const [path, { content, mode }] of files) {
        const names = path.split("/");
        createFile(subfolder(folder, current, ...names.slice(0, -1)), names.at(-1) ?? "", content, mode);
      }
      symlinkSync(current, join(opened, `${current}.link`));
      renameSync(join(opened, `${current}.link`), join(opened, "..data"));
    }
    // A name that exists already is a nested mount, or a file that the pod has created.
    for (const name of wanted) ignoreCodes(() => symlinkSync(`..data/${name}`, join(opened, name)), "EEXIST");
    for (const name of readdirSync(opened)) {
      if (name === "..data" || name === current || wanted.has(name)) continue;
      if (name.startsWith("..") || targetOf(name) === `..data/${name}`) trash.discard(folder, name);
    }
  });
}

/** Replaces the tokens in a volume that was filled before and cannot be filled now, so that they do not expire. */
export function renewTokens(inputs: PodInputs, volume: Volume, folder: Folder): void {
  const sources = sourcesOf(volume).filter(({ serviceAccountToken }) => serviceAccountToken);
  if (sources.length === 0) return;
  const current = ignoreCodes(
    () => withFolder(folder, "find", (opened) => readlinkSync(join(opened, "..data"))),
    "ENOENT",
  );
  if (!current) return;
  for (const [path, { content, mode }] of filesOf(inputs, { ...volume, projected: { ...volume.projected, sources } })) {
    const names = path.split("/");
    const [parent, name] = [subfolder(folder, current, ...names.slice(0, -1)), names.at(-1) ?? ""];
    if (readEnd(parent, name, content.length + 1)?.text === content.toString()) continue;
    const draft = `..${randomId()}`;
    createFile(parent, draft, content, mode);
    withFolder(parent, "find", (opened) => renameSync(join(opened, draft), join(opened, name)));
  }
}
