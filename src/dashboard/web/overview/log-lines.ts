export const mostLines = 2000;
const longestLine = 4000;

/** Control characters, and those that turn the text's direction, are spelled out. */
function visible(text: string): string {
  return text.replace(/[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu, (char) => {
    const code = char.charCodeAt(0).toString(16).padStart(2, "0");
    return `\\${code.length > 2 ? "u" : "x"}${code}`;
  });
}

/** The last line is the one still being written. */
export function withText(lines: readonly string[], text: string): string[] {
  const added = `${lines.at(-1) ?? ""}${text}`.split("\n").slice(-mostLines);
  const cut = added.map((line) => (line.length > longestLine ? `${line.slice(0, longestLine)}…` : line));
  return [...lines.slice(0, -1), ...cut].slice(-mostLines);
}

export function logText(lines: readonly string[]): string {
  return visible(lines.join("\n").replace(/\r$/gm, ""));
}
