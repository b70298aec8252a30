import { existsSync, readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const root = new URL("../", import.meta.url);
const pages = readdirSync(new URL("docs", root))
  .filter((file) => file.endsWith(".md"))
  .map((file) => `docs/${file}`);

const proseOf = (url: URL) => readFileSync(url, "utf8").replace(/^ *```[^]*?^ *```/gm, "");

function linksIn(prose: string): string[] {
  const links = prose.replace(/`[^`]*`/g, "").matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)/gm);
  return [...links].map(([, inline, defined]) => inline ?? defined ?? "").filter((link) => !/^[a-z]+:/.test(link));
}

/** As GitHub derives them from headings. */
function anchorsIn(prose: string): string[] {
  const slugs = [...prose.matchAll(/^#+ (.+)$/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

function resolves(link: string, page: URL): boolean {
  const target = new URL(link, page);
  if (!target.href.startsWith(root.href) || !existsSync(target)) return false;
  return !target.hash || anchorsIn(proseOf(target)).includes(decodeURIComponent(target.hash.slice(1)));
}

test.for(["README.md", ...pages])("every link in %s leads somewhere", (path) => {
  const page = new URL(path, root);
  expect(linksIn(proseOf(page)).filter((link) => !resolves(link, page))).toEqual([]);
});

test("the README's table has every page, once", () => {
  const rows = proseOf(new URL("README.md", root)).matchAll(/^\| \[[^\]]+\]\((docs\/[^)]+)\)/gm);
  expect([...rows].map(([, path = ""]) => path).toSorted()).toEqual(pages.toSorted());
});

test.for([
  { link: "docs/flags.md#twinlet-agent", want: true },
  { link: "#limits", want: true },
  { link: "docs/flags.md#no-such-heading", want: false },
  { link: "docs/no-such-page.md", want: false },
  { link: "..", want: false },
])("the check finds that $link resolves: $want", ({ link, want }) => {
  const found = linksIn(`[\`text\`](${link}), \`[code](skipped)\` and [a site](https://example.com)`);
  expect(found.map((each) => resolves(each, new URL("README.md", root)))).toEqual([want]);
});
