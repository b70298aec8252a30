import { grantObjects } from "../../src/admin/install/grant-objects.ts";
import { print } from "../../src/admin/output.ts";
import { homeRights } from "../../src/api/sync-rights.ts";
import { loadRules } from "../../src/custom-resources/config.ts";
import { InputError } from "../../src/util/errors.ts";
import { readTextFile } from "../../src/util/text-file.ts";
import { command } from "../flags/command.ts";
import { flag } from "../flags/parse.ts";
import { listOf, namespaceName, objectName } from "../flags/values.ts";

export const rights = command({
  name: "sync rights",
  summary: "Print the RBAC that a configuration needs on the consumer, for kubectl apply.",
  operands: ["config"],
  flags: {
    account: flag(account, "namespace:name", "the agent's ServiceAccount (required)"),
    namespaces: flag(listOf(namespaceName), "names", "the mapped or offloaded namespaces (default: all)", ""),
  },
  examples: ["twinlet sync rights sync.yaml --account twinlet:gpu --namespaces ml,web | kubectl apply -f -"],
  async run({ account: subject, namespaces }, _stop, [path = ""]) {
    if (!subject) throw new InputError("name the agent's ServiceAccount with --account NAMESPACE:NAME");
    const { rules } = await loadRules(readTextFile(path, "configuration"), path);
    const grants = homeRights(rules, namespaces.length > 0 ? namespaces : undefined);
    if (grants.length === 0) process.stderr.write(`${path} needs no further rights\n`);
    print("yaml", ...grants.flatMap((grant) => grantObjects(grant, subject)));
  },
});

function account(value: string): { namespace: string; name: string } {
  const [, namespace, name] = /^([^:]+):([^:]+)$/.exec(value) ?? [];
  if (namespace && name) return { namespace: namespaceName(namespace), name: objectName(name) };
  throw new InputError(`${JSON.stringify(value)} is not a ServiceAccount; write NAMESPACE:NAME`);
}
