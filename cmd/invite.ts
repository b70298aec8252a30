import { inviteGuest, revoke } from "../src/admin/invite/invite.ts";
import { providerRules } from "../src/admin/invite/rules.ts";
import { syncGrants } from "../src/admin/invite/sync-grants.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { isDnsLabel } from "../src/kube/validation.ts";
import { InputError } from "../src/util/errors.ts";
import { readTextFile } from "../src/util/text-file.ts";
import { commonFlags, connect, timeoutFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, toggle } from "./flags/parse.ts";
import { duration, file, namespaceName } from "./flags/values.ts";

export const invite = command({
  name: "invite",
  summary: "On a provider: print a kubeconfig with just the rights that an agent needs in these namespaces.",
  operands: ["namespace", "[more...]"],
  flags: {
    ...commonFlags,
    name: flag(guestName, "name", "of the ServiceAccount, the Roles and their bindings", "twinlet-guest"),
    "account-namespace": flag(namespaceName, "name", "where the ServiceAccount is kept (default the first namespace)"),
    server: flag(serverUrl, "url", "the API server's address as the guest reaches it (default the one you use)"),
    duration: flag(tokenSeconds, "duration", "let the token expire (by default it lasts until revoked)"),
    config: flag(file, "file", "the guest's sync configuration: grant what it needs too, in place of an earlier one"),
    "read-nodes": toggle(
      "let the guest read this cluster's nodes and devices, to show its pools (default: as before, at first not)",
    ),
    revoke: toggle("end the invitation's tokens and rights; the namespaces and their pods stay", false),
    timeout: timeoutFlag("1m"),
  },
  examples: [
    "twinlet invite team-a > gpu.yaml",
    "twinlet invite team-a team-b --name office --server https://gpu.example.com:6443 --duration 720h",
    "twinlet invite team-a --read-nodes",
    "twinlet invite team-a --config sync.yaml",
    "twinlet invite team-a --revoke",
  ],
  async run(flags, stop, operands) {
    const namespaces = [...new Set(operands.map(guestNamespace))];
    const { name, server, config, duration: seconds, "read-nodes": readsNodes } = flags;
    if (flags.revoke && (server ?? seconds)) throw new InputError("--revoke takes neither --server nor --duration");
    if (flags.revoke && config) throw new InputError("--revoke ends every right, and takes no --config");
    if (flags.revoke && readsNodes) throw new InputError("--revoke ends every right, and takes no --read-nodes");
    const loaded = config ? await loadRules(readTextFile(config, "configuration"), config) : undefined;
    const invitation = { name, namespaces, accountNamespace: flags["account-namespace"] ?? namespaces[0] ?? "" };
    const cluster = connect(flags, stop);
    if (flags.revoke) return revoke(cluster, invitation);

    const sync = loaded && (await syncGrants(cluster, loaded.rules, namespaces));
    await inviteGuest(cluster, invitation, { rules: providerRules(), sync, readsNodes, seconds }, server);
  },
});

function guestName(value: string): string {
  if (isDnsLabel(value)) return value;
  throw new InputError(`${JSON.stringify(value)} is not a valid name; use up to 63 lower-case letters, digits and "-"`);
}

function guestNamespace(value: string): string {
  if (!value.startsWith("kube-")) return namespaceName(value);
  throw new InputError(
    `namespace ${value} is Kubernetes' own, and a guest could use every account in it; name another`,
  );
}

function serverUrl(value: string): string {
  if (/^https:\/\/[^\s@?#]+$/.test(value) && URL.canParse(value)) return value.replace(/\/+$/, "");
  // Not quoted, since it may hold a password.
  throw new InputError("it is not an API server's URL; write one like https://gpu.example.com:6443");
}

function tokenSeconds(value: string): number {
  const seconds = Math.round(duration(value) / 1000);
  if (seconds >= 600) return seconds;
  throw new InputError(`${value} is too short; Kubernetes issues no token for less than 10m`);
}
