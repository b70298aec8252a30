import { readdirSync, readlinkSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { digest } from "../../src/kube/objects.ts";
import type { Volume, VolumeProjection } from "../../src/kube/types.ts";
import { rootCaName } from "../../src/translate/data.ts";
import { attempt, below, createFile, inside, namesOf, readEnd, type Place } from "./confined.ts";
import { dataOf, downwardValue, type Facts } from "./environment.ts";
import { randomId, type State } from "./state.ts";

export type Files = Map<string, { content: Buffer; mode: number }>;

/** Any volume as a projected one. An emptyDir has no sources. */
export function sourcesOf({ configMap, secret, downwardAPI, projected }: Volume): VolumeProjection[] {
  if (configMap) return [{ configMap }];
  if (secret) return [{ secret: { ...secret, name: secret.secretName } }];
  return downwardAPI ? [{ downwardAPI }] : (projected?.sources ?? []);
}

/** Throws if something that the volume needs is missing. */
export function filesOf(facts: Facts, volume: Volume): Files {
  const { order } = facts;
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
    for (const item of downwardAPI?.items ?? []) add(item.path, downwardValue(facts, item), item.mode ?? usual, false);
    const path = (serviceAccountToken ?? clusterTrustBundle)?.path;
    const sent = order.projectedFiles.find((file) => file.volume === volume.name && file.path === path);
    if (sent) add(sent.path, sent.content, usual, !!serviceAccountToken);
    else if (clusterTrustBundle) throw new Error(`no trust bundle was sent for the file ${path}`);
  }
  return files;
}

/** Lays files out as a kubelet does, behind a link `..data`, so that a reader sees all of a change or none. */
export function writeVolume(state: State, place: Place, files: Files): void {
  const version = `..${digest([...files].map(([path, { content, mode }]) => [path, content.toString("base64"), mode]))}`;
  const wanted = new Set(Array.from(files.keys(), (path) => path.split("/")[0] ?? ""));
  inside(place, "make", (folder) => {
    const targetOf = (name: string): string | undefined =>
      attempt(() => readlinkSync(join(folder, name)), "ENOENT", "EINVAL");
    let current = targetOf("..data");
    if (!current?.startsWith(version)) {
      current = `${version}-${randomId()}`;
      inside(below(place, current), "make", () => {});
      for (const [path, { content, mode }] of files) {
        const names = path.split("/");
        createFile(below(place, current, ...names.slice(0, -1)), names.at(-1) ?? "", content, mode);
      }
      symlinkSync(current, join(folder, `${current}.link`));
      renameSync(join(folder, `${current}.link`), join(folder, "..data"));
    }
    // A name that is taken is a mount within this one, or the pod's own doing.
    for (const name of wanted) attempt(() => symlinkSync(`..data/${name}`, join(folder, name)), "EEXIST");
    for (const name of readdirSync(folder)) {
      if (name === "..data" || name === current || wanted.has(name)) continue;
      if (name.startsWith("..") || targetOf(name) === `..data/${name}`) state.discard(place, name);
    }
  });
}

/** Replaces the tokens in a volume that was filled before and cannot be filled now, so that they do not expire. */
export function renewTokens(facts: Facts, volume: Volume, place: Place): void {
  const sources = sourcesOf(volume).filter(({ serviceAccountToken }) => serviceAccountToken);
  if (sources.length === 0) return;
  const current = attempt(() => inside(place, "find", (folder) => readlinkSync(join(folder, "..data"))), "ENOENT");
  if (!current) return;
  for (const [path, { content, mode }] of filesOf(facts, { ...volume, projected: { ...volume.projected, sources } })) {
    const names = path.split("/");
    const [parent, name] = [below(place, current, ...names.slice(0, -1)), names.at(-1) ?? ""];
    if (readEnd(parent, name, content.length + 1)?.text === content.toString()) continue;
    const draft = `..${randomId()}`;
    createFile(parent, draft, content, mode);
    inside(parent, "find", (folder) => renameSync(join(folder, draft), join(folder, name)));
  }
}
