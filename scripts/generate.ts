import { mkdirSync, writeFileSync } from "node:fs";
import { crdFiles } from "../src/api/crds.ts";

const directory = new URL("../manifests/crds/", import.meta.url);
mkdirSync(directory, { recursive: true });
for (const [name, text] of crdFiles()) {
  writeFileSync(new URL(name, directory), text);
  console.log(`wrote manifests/crds/${name}`);
}
