import { mkdirSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };
import { scratchFiles } from "../test/support/scratch-files.ts";
import { bundledPackages, licensesText, sbomText } from "./bundled-packages.ts";

/** A checkout with these packages, by their folder under node_modules. */
function aCheckout(packages) {
  const path = scratchFiles();
  for (const [folder, fields] of Object.entries(packages)) {
    mkdirSync(path(`node_modules/${folder}`), { recursive: true });
    writeFileSync(path(`node_modules/${folder}/package.json`), JSON.stringify({ license: "MIT", ...fields }));
    writeFileSync(path(`node_modules/${folder}/LICENSE`), `The licence of ${fields.name}\n`);
  }
  return path("");
}
const aBundle = (...paths) => ({ inputs: Object.fromEntries(paths.map((path) => [path, {}])) });

test("the SBOM lists each bundled version once, and nothing else that is installed", () => {
  const root = aCheckout({
    b: { name: "b", version: "2.0.0" },
    "@s/a": { name: "@s/a", version: "1.0.0", license: "(MIT OR ISC)" },
    "@s/a/node_modules/b": { name: "b", version: "1.0.0" },
    "types/node_modules/b": { name: "b", version: "2.0.0" },
    types: { name: "types", version: "3.0.0" },
    unused: { name: "unused", version: "1.0.0" },
  });
  const program = aBundle("cmd/main.ts", "node_modules/b/x.js", "node_modules/@s/a/node_modules/b/lib/x.js");
  const page = aBundle("node_modules/@s/a/x.js", "node_modules/types/node_modules/b/x.js");
  const sbom = JSON.parse(sbomText(bundledPackages(root, [program, page], ["types"])));

  const purls = ["pkg:npm/%40s/a@1.0.0", "pkg:npm/b@1.0.0", "pkg:npm/b@2.0.0", "pkg:npm/types@3.0.0"];
  expect(sbom).toMatchObject({
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    metadata: { component: { type: "application", name: "twinlet", version: manifest.version } },
    components: purls.map((purl) => ({ type: "library", purl, "bom-ref": purl })),
    dependencies: [{ ref: sbom.metadata.component["bom-ref"], dependsOn: purls }],
  });
  expect(sbom.components[0]).toMatchObject({ name: "@s/a", licenses: [{ expression: "(MIT OR ISC)" }] });
});

test("a package's notice has its licence's text", () => {
  const root = aCheckout({ a: { name: "a", version: "1.0.0" } });
  expect(licensesText(bundledPackages(root, [], ["a"]))).toBe("a 1.0.0 (MIT)\n\nThe licence of a\n");
});

test("a package with no licence fails the build", () => {
  const root = aCheckout({ a: { name: "a", version: "1.0.0", license: undefined } });
  expect(() => bundledPackages(root, [], ["a"])).toThrow("a names no licence");
});
