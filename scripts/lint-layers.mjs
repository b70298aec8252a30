// An oxlint plug-in with one rule: an import may point only down the layers of docs/architecture.md.
import { dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** From the bottom up. In an ordered layer, a folder may also import those that are listed before it. */
export const layers = [
  { ordered: true, folders: ["src/util", "src/http", "src/kube"] },
  { ordered: true, folders: ["src/api", "src/mapping", "src/translate", "src/kinds", "src/network", "src/backend"] },
  {
    folders: [
      "src/pods",
      "src/node",
      "src/kubelet",
      "src/reflect",
      "src/custom-resources",
      "src/tunnel",
      "src/dns",
      "providers/grpc",
    ],
  },
  {
    folders: [
      "src/agent",
      "src/relay",
      "src/peering",
      "src/replicator",
      "src/admin",
      "src/dashboard",
      "providers/kubernetes",
      "providers/process",
      "providers/contract",
    ],
  },
  { folders: ["cmd"] },
];

function positionOf(path) {
  for (const [layer, { folders }] of layers.entries()) {
    const index = folders.findIndex((folder) => path.startsWith(`${folder}/`));
    if (index >= 0) return { layer, index, folder: folders[index] };
  }
  return undefined;
}

/** Says why one file may not import another, if it may not. Both paths start at the project's root. */
export function whyForbidden(importer, imported) {
  const [from, to] = [importer, imported].map(positionOf);
  if (!from) return `${importer} is in no layer; add its folder to scripts/lint-layers.mjs`;
  if (imported === "package.json") return undefined;
  if (!to) return `${from.folder} imports ${imported}, which is in no layer`;
  if (to.folder === from.folder || to.layer < from.layer) return undefined;
  if (to.layer === from.layer && layers[from.layer].ordered && to.index < from.index) return undefined;
  const direction = to.layer > from.layer ? "up" : "sideways";
  return `${from.folder} (layer ${from.layer + 1}) imports ${direction} from ${to.folder} (layer ${to.layer + 1})`;
}

const root = fileURLToPath(new URL("..", import.meta.url));
const fromRoot = (path) => relative(root, path).replaceAll(sep, "/");

const importsPointDown = {
  create(context) {
    const check = ({ source }) => {
      if (!source?.value?.startsWith(".")) return;
      const imported = resolve(dirname(context.filename), source.value);
      const message = whyForbidden(fromRoot(context.filename), fromRoot(imported));
      if (message) context.report({ node: source, message });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};

export default { meta: { name: "layers" }, rules: { "imports-point-down": importsPointDown } };
