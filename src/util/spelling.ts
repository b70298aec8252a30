/** The choice that a mistyped word most likely stands for, if any is close. */
export function nearest(word: string, choices: readonly string[]): string | undefined {
  const scored = choices.map((choice) => ({
    choice,
    edits: editsBetween(word.slice(0, 100).toLowerCase(), choice.toLowerCase()),
  }));
  return scored
    .filter(({ choice, edits }) => edits <= Math.ceil(choice.length / 3))
    .sort((a, b) => a.edits - b.edits)[0]?.choice;
}

function editsBetween(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (let down = 0; down < from.length; down++) {
    const next = [down + 1];
    for (let at = 0; at < to.length; at++)
      next.push(Math.min(next[at]! + 1, row[at + 1]! + 1, row[at]! + (from[down] === to[at] ? 0 : 1)));
    row = next;
  }
  return row.at(-1) ?? 0;
}
