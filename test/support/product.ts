import { join } from "node:path";
import { fileURLToPath } from "node:url";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
let root = checkout;

/** A file of the twinlet under test, such as `dist/twinlet.js` or a manifest. */
export function productFile(path: string) {
  return join(root, path);
}

/** While `action` runs, every process that this test file starts and every manifest that it applies is from `folder`. */
export async function withProduct<T>(folder: string, action: () => Promise<T>) {
  root = folder;
  try {
    return await action();
  } finally {
    root = checkout;
  }
}
