import { sha256, type NamespacedRef, type Ref } from "../kube/objects.ts";

// In a shared twin namespace a copy is named `<name>-in-<namespace>-<tag>`. The tag is a hash of both names in full,
// followed by a checksum of that hash, so any text shows by itself whether it holds such a name.
// Twins keep these names across upgrades, so nothing here may change.

const joint = "-in-";
const hashLength = 12;
const tagLength = 16;
/** A long name leaves the namespace at least this many characters. */
const namespaceLength = 16;
const tagLike = /(?<![0-9a-z])[0-9a-z]{16}(?![0-9a-z])/g;

function base36(text: string, length: number): string {
  return BigInt(`0x${sha256(text).slice(0, 24)}`)
    .toString(36)
    .padStart(length, "0")
    .slice(-length);
}

function withChecksum(hash: string): string {
  return hash + base36(hash, tagLength - hashLength);
}

function isTag(word: string): boolean {
  return withChecksum(word.slice(0, hashLength)) === word;
}

/** The tags of the qualified names in a text. */
export function tagsIn(text: string): string[] {
  return text.includes(joint) ? (text.match(tagLike) ?? []).filter(isTag) : [];
}

/** Whether this is a qualified name, or one that a controller has built from one. */
export function isQualified(name: string): boolean {
  return tagsIn(name).length > 0;
}

/**
 * A name of up to 63 characters stays within 63, and keeps its first letter, so the result is valid for whatever kind
 * the source is. `purpose` gives a name that no source can have, for an object of the agent's own.
 */
export function qualifiedName({ namespace = "", name }: Ref, purpose = ""): string {
  const tag = withChecksum(base36(`${namespace}/${name}${purpose && ` ${purpose}`}`, hashLength));
  const room = (name.length <= 63 ? 63 : 253) - joint.length - "-".length - tagLength;
  const shownNamespace = shown(namespace, Math.max(room - name.length, namespaceLength));
  return `${shown(name, room - shownNamespace.length)}${joint}${shownNamespace}-${tag}`;
}

/** Another name's tag is left out, so that a qualified name never contains a second one. */
function shown(name: string, length: number): string {
  const start = name.slice(0, length).replace(tagLike, (word) => (isTag(word) ? "x" : word));
  return start.replace(/[-.]+$/, "");
}

/** The source of a qualified name. Undefined if either part was shortened: the copy's annotations then have it. */
export function parseQualified(copyName: string): NamespacedRef | undefined {
  for (let at = copyName.indexOf(joint); at > 0; at = copyName.indexOf(joint, at + 1)) {
    const source = { name: copyName.slice(0, at), namespace: copyName.slice(at + joint.length, -tagLength - 1) };
    if (qualifiedName(source) === copyName) return source;
  }
  return undefined;
}

/** Where a text comes from, and which names it is likely to hold. A shortened name can be restored only from those. */
export interface Origin {
  readonly namespace: string;
  readonly twinNamespace?: string | undefined;
  readonly names: () => Iterable<string>;
}

/** A text from the provider, with the names of one namespace's copies replaced by their sources' names. */
export function withSourceNames(text: string, origin: Origin): string {
  if (!isQualified(text)) return text;
  const { namespace } = origin;
  const names = Array.from(origin.names(), (name) => ({ name, copy: qualifiedName({ namespace, name }) }));
  const known = new Map(names.map((each) => [each.copy.slice(-tagLength), each]));
  const rest = withHomeNamespace(text, origin);
  // One pass, since a source's name may itself look like a copy's.
  let [result, done] = ["", 0];
  for (const { 0: tag, index } of rest.matchAll(tagLike)) {
    const end = index + tagLength;
    const forms = [known.get(tag) ?? [], { name: "", copy: `${joint}${namespace}-${tag}` }].flat();
    const found = forms.find(({ copy }) => end - copy.length >= done && rest.endsWith(copy, end));
    if (!found || !isTag(tag)) continue;
    result += rest.slice(done, end - found.copy.length) + found.name;
    done = end;
  }
  return result + rest.slice(done);
}

/** A kubelet writes `namespace/name` and `name_namespace(uid)`. The runs are bounded, since the text may be a user's. */
function withHomeNamespace(text: string, { namespace, twinNamespace }: Origin): string {
  if (!twinNamespace) return text;
  const tag = `-[0-9a-z]{${tagLength}}`;
  const beforeName = `(?<![\\w.-])${twinNamespace}(?="?/"?[0-9a-z.-]{1,253}${tag})`;
  return text.replace(new RegExp(`${beforeName}|(?<=${tag}_)${twinNamespace}(?=\\()`, "g"), namespace);
}

/** The same for every text in a JSON value. The value itself is returned if it holds no such name. */
export function withSourceNamesIn<T>(value: T, origin: Origin): T {
  const json = JSON.stringify(value);
  if (!json?.includes(joint)) return value;
  return JSON.parse(json, (_key, part: unknown) =>
    typeof part === "string" ? withSourceNames(part, origin) : part,
  ) as T;
}
