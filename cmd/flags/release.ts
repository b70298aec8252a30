import { InputError } from "../../src/util/errors.ts";
import { commonFlags, timeoutFlag } from "./admin.ts";
import { flag, short } from "./parse.ts";
import { namespaceName } from "./values.ts";

function releaseName(text: string): string {
  if (namespaceName(text).length > 53)
    throw new InputError("use at most 53 characters, since longer names are derived from it");
  return text;
}

/** What `install` and `uninstall` share. */
export const releaseFlags = {
  ...commonFlags,
  namespace: short("n", flag(namespaceName, "name", "the namespace of the installation", "liqo")),
  name: flag(releaseName, "name", "tells several agents in one namespace apart", "twinlet"),
  timeout: timeoutFlag("5m"),
};
