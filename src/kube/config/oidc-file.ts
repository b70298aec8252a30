import {
  chmodSync,
  chownSync,
  closeSync,
  fsyncSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { isAlias, isMap, isNode, isScalar, isSeq, type Node, type YAMLMap } from "yaml";
import { messageOf } from "../../util/errors.ts";
import { detectEncoding } from "../../util/text-file.ts";
import { parseYamlDocuments } from "../../util/yaml-documents.ts";
import type { OidcConfig } from "./cluster-config.ts";
import { KUBECONFIG_LIMIT_BYTES } from "./material.ts";

export type Tokens = Pick<OidcConfig, "idToken" | "refreshToken">;

/** A user's `auth-provider` config, and the text of the kubeconfig that it lies in. */
interface Located {
  readonly text: string;
  readonly encoding: string;
  readonly config: YAMLMap;
  readonly tokens: Tokens;
}

/** The tokens that the kubeconfig holds now. kubectl may have refreshed them since it was loaded. */
export function storedTokens(oidc: OidcConfig): Tokens | undefined {
  return locate(oidc)?.tokens;
}

/**
 * Replaces the two tokens in the kubeconfig, and no other byte. Otherwise kubectl, and our next start, would find a spent
 * refresh token. It does nothing unless the file still holds `expected`.
 */
export function saveTokens(oidc: OidcConfig, expected: Tokens | undefined, tokens: Tokens): void {
  const found = locate(oidc);
  if (!found || found.tokens.refreshToken !== expected?.refreshToken) return;
  const text = withTokens(found, tokens);
  const bytes = Buffer.from(text, found.encoding === "utf-8" ? "utf8" : "utf16le");
  try {
    replaceFile(oidc.file, found.encoding === "utf-16be" ? bytes.swap16() : bytes);
  } catch (error) {
    // A mounted kubeconfig is read-only, and that is no fault.
    if ((error as NodeJS.ErrnoException).code === "EROFS") return;
    process.emitWarning(`the refreshed OIDC tokens are not saved in ${oidc.file}: ${messageOf(error)}`);
  }
}

/** Undefined if the file cannot be read again, is being written, or now has another issuer or client for the user. */
function locate({ file, user, issuerUrl, clientId }: OidcConfig): Located | undefined {
  try {
    const stats = statSync(file);
    // Reading a pipe again would block.
    if (!stats.isFile() || stats.size > KUBECONFIG_LIMIT_BYTES) return undefined;
    const bytes = readFileSync(file);
    const encoding = detectEncoding(bytes);
    const text = new TextDecoder(encoding, { ignoreBOM: true, fatal: true }).decode(bytes);
    // The parser takes no lone CR for a line's end. Replacing it keeps every offset.
    const document = parseYamlDocuments(text.replace(/\r(?!\n)/g, "\n"), file, { merge: true }).documents[0];
    if (!document || document.errors.length > 0) return undefined;

    const child = (parent: unknown, key: string): unknown => {
      const node = isMap(parent) ? parent.items.findLast((pair) => isKey(pair.key, key))?.value : undefined;
      return isAlias(node) ? node.resolve(document) : node;
    };
    const textAt = (parent: unknown, key: string): string | undefined => {
      const node = child(parent, key);
      return isScalar(node) && node.value !== null ? node.source : undefined;
    };
    const users = child(document.contents, "users");
    const entry = isSeq(users) && users.items.findLast((each) => textAt(each, "name") === user);
    const config = ["user", "auth-provider", "config"].reduce(child, entry);
    const refreshToken = textAt(config, "refresh-token");
    const isSameLogin = textAt(config, "idp-issuer-url") === issuerUrl && textAt(config, "client-id") === clientId;
    if (!isMap(config) || !refreshToken || !isSameLogin) return undefined;
    return { text, encoding, config, tokens: { idToken: textAt(config, "id-token"), refreshToken } };
  } catch {
    return undefined;
  }
}

function isKey(node: unknown, key: string): node is Node {
  return isScalar(node) && node.value === key;
}

function withTokens({ text, config }: Located, { idToken, refreshToken }: Tokens): string {
  const pairOf = (key: string): YAMLMap["items"][number] | undefined =>
    config.items.findLast((pair) => isKey(pair.key, key));
  const rangeOf = (node: unknown): readonly number[] => (isNode(node) && node.range) || [];
  const replacing = (key: string, value: string | undefined): { start: number; end: number; insert: string } => {
    const [start = 0, end = 0] = rangeOf(pairOf(key)?.value);
    const old = text.slice(start, end).trimEnd();
    return { start, end: start + old.length, insert: `${old ? "" : " "}${JSON.stringify(value)}` };
  };
  // A missing `id-token` goes in front of `refresh-token`, on a line of its own unless the mapping is in braces.
  const [keyAt = 0] = rangeOf(pairOf("refresh-token")?.key);
  const separator = config.flow ? ", " : (/(\r\n|[\r\n]) *$/.exec(text.slice(0, keyAt))?.[0] ?? "");
  const added = { start: keyAt, end: keyAt, insert: `"id-token": ${JSON.stringify(idToken)}${separator}` };
  return [pairOf("id-token") ? replacing("id-token", idToken) : added, replacing("refresh-token", refreshToken)]
    .toSorted((a, b) => b.start - a.start)
    .reduce((edited, { start, end, insert }) => edited.slice(0, start) + insert + edited.slice(end), text);
}

/** Writes beside the file and then renames, so that a full disk or a crash leaves the old file whole. */
function replaceFile(path: string, bytes: Buffer): void {
  const target = realpathSync(path);
  const { mode, uid, gid } = statSync(target);
  const draft = `${target}.${process.pid}.tmp`;
  const descriptor = openSync(draft, "wx", 0o600);
  try {
    writeFileSync(descriptor, bytes);
    fsyncSync(descriptor);
    chownSync(draft, uid, gid);
    chmodSync(draft, mode);
    renameSync(draft, target);
  } finally {
    closeSync(descriptor);
    rmSync(draft, { force: true });
  }
}
