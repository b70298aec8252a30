import type { KindInfo, ObjectAddress } from "../../protocol.ts";
import { pageOf, paths } from "../paths.ts";
import { ownLabels, pages } from "./menu-entries.ts";

export interface Entry {
  readonly label: string;
  readonly detail: string;
  readonly type: string;
  readonly href: string;
  /** In lower case: what it is called, and all else by which it may be found. */
  readonly names: readonly string[];
  readonly text: string;
}

function entry(type: string, label: string, detail: string, href: string, aliases: readonly string[] = []): Entry {
  const names = [label, ...aliases].map((name) => name.toLowerCase());
  return { type, label, detail, href, names, text: `${type} ${detail}/${names.join(" ")}`.toLowerCase() };
}

/** Among equal matches, the earlier entry wins. */
export function entriesOf(kinds: readonly KindInfo[], objects: readonly ObjectAddress[]): Entry[] {
  const kindNames = new Map(kinds.map(({ id, kind }) => [id, kind]));
  const rank = ({ id }: KindInfo): number => (ownLabels.has(id) ? 0 : 1);
  return [
    ...pages.map(({ label, href }) => entry("Page", label, "", href)),
    ...kinds
      .toSorted((a, b) => rank(a) - rank(b) || a.kind.localeCompare(b.kind))
      .map(({ id, kind, group, plural, shortNames }) =>
        entry("Kind", kind, group, paths.list(id), [plural, id, ...shortNames, ownLabels.get(id) ?? kind]),
      ),
    ...objects.map((each) => entry(kindNames.get(each.kind) ?? "", each.name, each.namespace ?? "", pageOf(each))),
  ];
}

/** The entries that hold every word: whole names first, then beginnings of names, parts of names, and the rest. */
export function find(entries: readonly Entry[], query: string): Entry[] {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return entries.filter(({ type }) => type === "Page");
  const closeness = [
    (name: string, word: string) => name === word,
    (name: string, word: string) => name.startsWith(word),
    (name: string, word: string) => name.includes(word),
    () => true,
  ];
  const ranks = closeness.map((): Entry[] => []);
  for (const each of entries) {
    if (!words.every((word) => each.text.includes(word))) continue;
    const rank = closeness.findIndex((fits) => each.names.some((name) => words.some((word) => fits(name, word))));
    ranks[rank]?.push(each);
  }
  return ranks.flat();
}
