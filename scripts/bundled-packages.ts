import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Metafile } from "esbuild";
import manifest from "../package.json" with { type: "json" };

export interface BundledPackage {
  readonly name: string;
  readonly version: string;
  /** An SPDX expression. */
  readonly license: string;
  /** The text of its licence and notice files. Few packages keep theirs in a comment that survives bundling. */
  readonly notices: readonly string[];
}

/** Each package that one of these bundles read, and those named in `others`. Sorted, with each version once. */
export function bundledPackages(
  root: string,
  bundles: readonly Pick<Metafile, "inputs">[],
  others: readonly string[],
): BundledPackage[] {
  const inputs = bundles.flatMap((bundle) => Object.keys(bundle.inputs));
  const folders = new Set(inputs.flatMap((path) => /^[^:]*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  for (const name of others) folders.add(join("node_modules", name));
  const packages = [...folders].map((folder) => readPackage(resolve(root, folder)));
  const byId = new Map(packages.map((each) => [`${each.name} ${each.version}`, each]));
  return [...byId].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, each]) => each);
}

function readPackage(folder: string): BundledPackage {
  const read = (file: string): string => readFileSync(join(folder, file), "utf8").trim();
  const { name, version, license } = JSON.parse(read("package.json")) as BundledPackage;
  if (typeof license !== "string") throw new Error(`${name} names no licence, so it cannot be bundled`);
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copyright)/i.test(file));
  return { name, version, license, notices: files.map(read) };
}

/** The text of dist/licenses.txt. */
export function licensesText(packages: readonly BundledPackage[]): string {
  return packages
    .map(({ name, version, license, notices }) => `${[`${name} ${version} (${license})`, ...notices].join("\n\n")}\n`)
    .join(`\n${"-".repeat(80)}\n\n`);
}

/** A CycloneDX SBOM. It has no timestamp or serial number, so that equal sources give equal builds. */
export function sbomText(packages: readonly BundledPackage[]): string {
  const application = componentOf("application", manifest);
  const components = packages.map((each) => componentOf("library", each));
  const sbom = {
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    version: 1,
    metadata: { component: application },
    components,
    dependencies: [{ ref: application.purl, dependsOn: components.map(({ purl }) => purl) }],
  };
  return `${JSON.stringify(sbom, null, 2)}\n`;
}

function componentOf(type: string, { name, version, license }: Omit<BundledPackage, "notices">) {
  const purl = `pkg:npm/${name.split("/").map(encodeURIComponent).join("/")}@${encodeURIComponent(version)}`;
  return { type, "bom-ref": purl, name, version, purl, licenses: [{ expression: license }] };
}
