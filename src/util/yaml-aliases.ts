import { isAlias, isCollection, isNode, isPair, isScalar, type Document } from "yaml";
import { InputError } from "./errors.ts";
import { MEBIBYTE } from "./text-file.ts";

/** How much all aliases together may add. A value counts as its length, and as at least 16 bytes. */
const MAX_ADDED_BYTES = 2 * MEBIBYTE;
const NODE_BYTES = 16;
const MAX_DEPTH = 100;

interface Expanded {
  readonly node: unknown;
  readonly bytes: number;
  readonly depth: number;
}

/**
 * Puts each anchor's node in the place of its aliases, so that `toJS` has bounded work. The library's own guard
 * searches the whole document for each alias, and does not count empty collections.
 */
export function expandAliases(document: Document, origin: string): void {
  const anchors = new Map<string, Expanded>();
  const refuse = (complaint: string): InputError => new InputError(`${origin}: ${complaint}`);
  let added = 0;

  function expand(node: unknown): Expanded {
    if (isAlias(node)) {
      const anchored = anchors.get(node.source);
      if (!anchored) throw refuse("a YAML alias cannot be expanded; put quotes around values that start with *");
      added += anchored.bytes;
      if (added > MAX_ADDED_BYTES) throw refuse("aliases expand to more than 2 MiB; use fewer of them");
      return anchored;
    }
    const parts = expandParts(node);
    const ownBytes = Math.max(NODE_BYTES, isScalar(node) ? (node.source?.length ?? 0) : 0);
    const expanded = {
      node,
      bytes: parts.reduce((sum, { bytes }) => sum + bytes, ownBytes),
      depth: parts.reduce((most, { depth }) => Math.max(most, depth), 0) + (isCollection(node) ? 1 : 0),
    };
    if (expanded.depth > MAX_DEPTH) throw refuse(`it is nested more than ${MAX_DEPTH} levels deep; flatten it`);
    if (isNode(node) && node.anchor) anchors.set(node.anchor, expanded);
    return expanded;
  }

  function expandParts(node: unknown): Expanded[] {
    if (isCollection(node)) {
      const parts = node.items.map(expand);
      node.items = parts.map((part) => part.node);
      return parts;
    }
    if (!isPair(node)) return [];
    const [key, value] = [expand(node.key), expand(node.value)];
    if (isCollection(key.node)) throw refuse("a key is a list or a mapping; put it in quotes");
    [node.key, node.value] = [key.node, value.node];
    return [key, value];
  }

  expand(document.contents);
}
