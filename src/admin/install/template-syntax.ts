// Parses the part of Go's text/template that the chart uses.

export type Term =
  | { readonly literal: unknown }
  | { readonly call: string }
  /** `of` is a variable, "." or a pipeline in parentheses. */
  | { readonly of: string | Pipeline; readonly fields: readonly string[] };

export interface Pipeline {
  readonly variables: readonly string[];
  /** `:=` rather than `=`. */
  readonly declares: boolean;
  readonly commands: readonly (readonly Term[])[];
}

export interface Block {
  readonly keyword: string;
  readonly pipeline: Pipeline;
  readonly body: Part[];
  readonly otherwise: Part[];
}

export type Part = string | Pipeline | Block;

const quoted = String.raw`"(?:[^"\\]|\\.)*"`;
const action = new RegExp(String.raw`\s*\{\{-\s|\{\{`);
const inside = new RegExp(String.raw`^(/\*[^]*?\*/|(?:${quoted}|[^"])*?)(?:\s-\}\}\s*|\}\})`);
const token = new RegExp(String.raw`${quoted}|:=|[=|(,]|\)(?:\.\w+)*|[^\s=|(),:]+`, "g");

export function parseTemplate(source: string): Part[] {
  const top: Part[] = [];
  // An `else if` opens a block of its own, which the same `end` closes.
  const open: { block: Block; outer: Part[]; chained: boolean }[] = [];
  let parts = top;
  const begin = (keyword: string, words: string[], chained: boolean): void => {
    const block: Block = { keyword, pipeline: parsePipeline(words), body: [], otherwise: [] };
    parts.push(block);
    open.push({ block, outer: parts, chained });
    parts = block.body;
  };
  const innermost = (): (typeof open)[number] => open.at(-1) ?? fail("an else or end has no block");

  let rest = source;
  for (let start = action.exec(rest); start; start = action.exec(rest)) {
    parts.push(rest.slice(0, start.index));
    rest = rest.slice(start.index + start[0].length);
    const [whole = "", text = ""] = inside.exec(rest) ?? fail("an action is not closed");
    rest = rest.slice(whole.length);
    if (text.startsWith("/*")) continue;
    const words = [...(text.match(token) ?? [])];
    const [keyword = "", ...others] = words;
    if (["if", "with", "range", "define"].includes(keyword)) begin(keyword, others, false);
    else if (keyword === "else") {
      parts = innermost().block.otherwise;
      if (others[0]) begin(others[0], others.slice(1), true);
    } else if (keyword === "end") {
      while (innermost().chained) open.pop();
      parts = innermost().outer;
      open.pop();
    } else parts.push(parsePipeline(words));
  }
  if (open.length > 0) fail("a block has no end");
  return [...top, rest];
}

/** Takes words from the list, up to and excluding a closing parenthesis. */
function parsePipeline(words: string[]): Pipeline {
  const sign = words.findIndex((word) => word === ":=" || word === "=");
  const assignment = words.splice(0, sign + 1);
  const commands: Term[][] = [[]];
  while (words[0] !== undefined && !words[0].startsWith(")")) {
    const word = words.shift() ?? "";
    if (word === "|") commands.push([]);
    else commands.at(-1)?.push(parseTerm(word, words));
  }
  return {
    variables: assignment.filter((word) => word.startsWith("$")),
    declares: assignment.includes(":="),
    commands,
  };
}

function parseTerm(word: string, words: string[]): Term {
  const fieldsOf = (text = ""): string[] => text.split(".").slice(1).filter(Boolean);
  if (word === "(") return { of: parsePipeline(words), fields: fieldsOf(words.shift()) };
  if (/^[$.]/.test(word)) return { of: word.split(".")[0] || ".", fields: fieldsOf(word) };
  return /^(["\d-]|true$|false$)/.test(word) ? { literal: JSON.parse(word) } : { call: word };
}

function fail(problem: string): never {
  throw new SyntaxError(`in a template, ${problem}`);
}
