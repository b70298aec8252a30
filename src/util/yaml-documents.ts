import { Composer, CST, Lexer, LineCounter, Parser, type Document, type ErrorCode, type Tags } from "yaml";
import { InputError } from "./errors.ts";

/**
 * The parser's time and memory grow with the number of tokens, not with the length of the text. A usual line has
 * four, so this is room for a kubeconfig of more than a thousand clusters.
 */
const MAX_TOKENS = 200_000;

type Options = NonNullable<ConstructorParameters<typeof Composer>[0]>;

export interface YamlDocuments {
  /** Each has its own `errors`, which are complete only up to the first error in the text. */
  readonly documents: readonly Document.Parsed[];
  readonly lineAt: (offset: number) => number;
}

/** Parses YAML or JSON that someone else has written, with a bound on the work. Aliases and keys are not checked. */
export function parseYamlDocuments(text: string, origin: string, options: Options): YamlDocuments {
  checkTokenCount(text, origin);
  const composer = new Composer({ ...options, customTags: kubernetesTags, uniqueKeys: false, logLevel: "silent" });
  keepFirstErrors(composer);
  const lines = new LineCounter();
  const tokens = upToFirstError(new Parser(lines.addNewLine).parse(text));
  const documents = [...composer.compose(tokens, true, text.length)];
  return { documents, lineAt: (offset) => lines.linePos(offset).line };
}

function checkTokenCount(text: string, origin: string): void {
  let count = 0;
  for (const token of new Lexer().lex(text)) {
    // The lexer announces each plain value with a token of its own, and spaces only stand between other tokens.
    if (token === CST.SCALAR || CST.tokenType(token) === "space" || ++count <= MAX_TOKENS) continue;
    throw new InputError(
      `${origin} has more than ${MAX_TOKENS.toLocaleString("en")} YAML tokens (keys, values, punctuation and line breaks); check that it is the right file`,
    );
  }
}

/** Stops at the first syntax error, since no caller reads past it. */
function* upToFirstError(tokens: Iterable<CST.Token>): Generator<CST.Token> {
  for (const token of tokens) {
    yield token;
    if (token.type === "error") return;
  }
}

/** Reports only the first error of each code. One quoted value can hold millions, and the library makes an Error for each. */
function keepFirstErrors(composer: Composer): void {
  const report = composer["onError"] as (source: unknown, code: ErrorCode, ...rest: unknown[]) => void;
  const seen = new Set<ErrorCode>();
  composer["onError"] = (source: unknown, code: ErrorCode, ...rest: unknown[]): void => {
    if (!seen.has(code)) report(source, code, ...rest);
    seen.add(code);
  };
}

/** Kubernetes leaves a date as text, and an ordered map as a list. The library checks the latter in quadratic time. */
function kubernetesTags(tags: Tags): Tags {
  const orderedMap = { tag: "tag:yaml.org,2002:omap", collection: "seq", default: false } as const;
  return [...tags.filter((tag) => typeof tag === "string" || !/:(timestamp|omap)$/.test(tag.tag)), orderedMap];
}
