import { warnOnNode } from "../api/node-events.ts";
import { noRules, type SyncRules } from "../api/sync-rules.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import type { Recorder } from "../kube/recorder.ts";
import { configMaps } from "../kube/resources.ts";
import type { ConfigMap } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import { decodeText, readTextFile } from "../util/text-file.ts";
import { backoffMs, every, pause } from "../util/time.ts";
import { InterpreterError } from "./interpreter-error.ts";

export interface RulesOptions {
  readonly file: string | undefined;
  /** It outranks the file. */
  readonly configMap: Live<NamespacedRef | undefined>;
  /** In force until a configuration has loaded. Without its patches, running pods would be edited back. */
  readonly lastGood: SyncRules;
  readonly nodeName: string;
  readonly recorder: Recorder;
}

/** The file is polled, because a watch would miss an editor's rename and a kubelet's swap of a link. */
const pollMs = 500;

/** The latest good configuration. Only a bad file at the start is fatal: pods matter more than a ConfigMap's typo. */
export async function followRules(
  home: Cluster,
  { file, configMap, lastGood, nodeName, recorder }: RulesOptions,
): Promise<Live<SyncRules>> {
  const { signal } = home.client.transport;
  const rules = new Live(lastGood);
  let followed: { ref: NamespacedRef; cache: Cache<ConfigMap> } | undefined;
  let loadedText = "";
  let complaint = "";
  let interpreterFailures = 0;

  const read = (): { text: string; origin: string } | undefined => {
    if (!followed) return { text: file ? readTextFile(file, "configuration") : "", origin: file ?? "" };
    const { ref, cache } = followed;
    const [state, origin] = [cache.state(), `ConfigMap ${keyOf(ref)}`];
    if (typeof state === "object") throw new InputError(`cannot read ${origin}: ${state.message}`);
    return state === "ready" ? { text: textIn(cache.get(ref), origin), origin } : undefined;
  };
  let seenText: string | undefined;
  const load = async (): Promise<void> => {
    const found = read();
    if (!found || found.text === seenText) return;
    const { text, origin } = found;
    seenText = text;
    // A file that is being written in place is empty for a moment.
    if (!text && !followed && file && loadedText)
      throw new InputError(`${origin} is empty; write "sync: {}" to sync nothing`);
    const loaded = text ? await (await import("./config.ts")).loadRules(text, origin) : { rules: noRules, notices: [] };
    for (const notice of loaded.notices) home.log.info(notice);
    if (text !== loadedText) home.log.info(`loaded the sync configuration${origin && ` in ${origin}`}`);
    [loadedText, complaint, interpreterFailures] = [text, "", 0];
    rules.set(loaded.rules);
  };
  const loadAgainLater = async (): Promise<void> => {
    const failedText = seenText;
    await pause(backoffMs(++interpreterFailures, 1000, 60_000), signal);
    if (signal.aborted || seenText !== failedText) return;
    seenText = undefined;
    await reload();
  };
  const complain = (error: unknown): void => {
    const isTransient = error instanceof InterpreterError;
    if (isTransient) void loadAgainLater();
    const message = `${messageOf(error)}; ${loadedText ? "the last good configuration stays in force" : "no custom resource is synced or imported until that changes"}`;
    if (message === complaint) return;
    complaint = message;
    home.log.warn(message);
    warnOnNode(recorder, nodeName, isTransient ? "SyncInterpreterFailed" : "InvalidSyncConfig", message);
  };
  let loading = Promise.resolve();
  const reload = (): Promise<void> => (loading = loading.then(load).catch(complain));

  const follow = (ref: NamespacedRef | undefined): void => {
    followed?.cache.stop();
    followed = ref && {
      ref,
      cache: new Cache(home, configMaps, { namespace: ref.namespace, fieldSelector: `metadata.name=${ref.name}` }),
    };
    followed?.cache.onChange(() => void reload());
    followed?.cache.onState(() => void reload());
    followed?.cache.start();
    void reload();
  };
  if (!configMap.value) await load();
  configMap.follow(follow, signal);
  // Without its patches, the first pass would rewrite every copy.
  await followed?.cache.settled();
  await reload();
  if (file) void every(pollMs, signal, reload);
  return rules;
}

function textIn(configMap: ConfigMap | undefined, origin: string): string {
  if (!configMap) throw new InputError(`there is no ${origin}`);
  const { data = {}, binaryData = {} } = configMap;
  const keys = [...Object.keys(data), ...Object.keys(binaryData)];
  const key = keys.length === 1 ? (keys[0] ?? "") : "config.yaml";
  if (!keys.includes(key)) throw new InputError(`${origin} has no key config.yaml`);
  // kubectl stores a file that is not UTF-8 as binary data.
  return decodeText(key in data ? Buffer.from(data[key] ?? "") : Buffer.from(binaryData[key] ?? "", "base64"));
}
