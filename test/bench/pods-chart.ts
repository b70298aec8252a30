import { namespaceCount, podCount, rows, titles, type ContenderName, type Results } from "./pods-plan.ts";

const panel = { width: 380, height: 108, label: 124, bar: 170, line: 19 };
/** Middle tones, which can be read on a white page and on a black one. */
const colours = { text: "#747c85", ours: "#2f81f7", others: "#8c959f" };

/** A panel of bars for each row of the table, each to its own scale. */
export function chart(results: Results): string {
  const caption = `${podCount.toLocaleString("en")} pods in ${namespaceCount} namespaces; shorter is better`;
  const panels = rows.map((row, index) => {
    const [x, y] = [(index % 2) * panel.width, 32 + Math.floor(index / 2) * panel.height];
    return `<g transform="translate(${x} ${y})">\n${bars(row, results).join("\n")}\n</g>`;
  });
  const [width, height] = [2 * panel.width, 32 + Math.ceil(rows.length / 2) * panel.height];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="${colours.text}">`,
    `<title>${caption}</title>`,
    `<text y="14">${caption}</text>`,
    ...panels,
    "</svg>\n",
  ].join("\n");
}

function bars({ key, title, unit }: (typeof rows)[number], results: Results): string[] {
  const measured = Object.entries(results).flatMap(([name, { values }]) =>
    values[key] === undefined ? [] : [{ name: name as ContenderName, value: values[key] }],
  );
  const most = Math.max(...measured.map(({ value }) => value));
  const lines = measured.flatMap(({ name, value }, index) => {
    const y = 12 + (index + 1) * panel.line;
    const length = Math.max(1, Math.round((value / most) * panel.bar));
    const fill = name === "twinlet" ? colours.ours : colours.others;
    return [
      `<text y="${y}">${titles[name]}</text>`,
      `<rect x="${panel.label}" y="${y - 11}" width="${length}" height="13" rx="2" fill="${fill}"/>`,
      `<text x="${panel.label + length + 6}" y="${y}">${`${Number(value.toPrecision(3))} ${unit}`.trim()}</text>`,
    ];
  });
  return [`<text y="12" font-weight="bold">${title[0].toUpperCase()}${title.slice(1)}</text>`, ...lines];
}
