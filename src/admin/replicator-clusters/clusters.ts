import {
  abandonAnnotation,
  detectorName,
  kubeconfigKey,
  kubeconfigSecret,
  primaryContext,
} from "../../api/replicator-names.ts";
import { inventoryOf } from "../../api/replicator-targets.ts";
import { replicators } from "../../api/resources.ts";
import { parseUntrustedContexts } from "../../kube/config/kubeconfig.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { namespaces, secrets } from "../../kube/resources.ts";
import type { Secret } from "../../kube/types.ts";
import { isLoopback } from "../../util/addresses.ts";
import { InputError } from "../../util/errors.ts";
import { decodeText } from "../../util/text-file.ts";
import type { AdminCluster } from "../cluster.ts";
import { say, table, warn } from "../output.ts";
import {
  isPrimary,
  storedContexts,
  withContext,
  withoutContext,
  type AddOptions,
  type Edit,
} from "./merged-kubeconfig.ts";
import type { PortableContext } from "./portable-context.ts";
import { inspectPrimary } from "./primary.ts";

export async function addCluster(
  primary: AdminCluster,
  added: PortableContext,
  options: AddOptions & { readonly allowedCommands: readonly string[] },
): Promise<void> {
  const { server, plugin } = added;
  const source = `context ${JSON.stringify(added.names.context)}`;
  if (server === primary.config.server) {
    throw new InputError(
      `${source} leads to ${server}, which is taken for the primary and needs no adding; name the primary with --kubeconfig and --activate-context, or with "twinlet cluster activate"`,
    );
  }
  if (plugin && !options.allowedCommands.includes(plugin)) {
    throw new InputError(
      `${source} gets its credential from the plug-in ${JSON.stringify(plugin)}, which the controller would have to run; use a token or a certificate, or put the plug-in in the controller's image and pass --allow-credential-plugin ${JSON.stringify(plugin)} both to the controller and here`,
    );
  }
  await inspectPrimary(primary);
  const { names, outcome } = await editSecret(primary, (text) => {
    const edit = withContext(text, added, options);
    const parsed = parseUntrustedContexts(Buffer.from(edit.text), source, options.allowedCommands);
    const config = parsed.find(({ context }) => context === edit.names.context)?.config;
    if (config instanceof InputError) throw config;
    return edit;
  });
  const verb = { added: "Added", updated: "Updated" }[outcome as string] ?? "No change to";
  say(`${verb} context ${JSON.stringify(names.context)} (${server}) on ${primary.description}`);
  say(`Its name in a Replicator's targetCluster is ${detectorName(names)}`);
  if (plugin) warn(`the controller needs ${plugin} in its image, and --allow-credential-plugin ${plugin}`);
  if (isLoopback(new URL(server)))
    warn(`a controller in a pod cannot reach ${server}; "twinlet cluster view" shows whether yours does`);
}

export async function removeCluster(primary: AdminCluster, context: string | undefined): Promise<void> {
  await inspectPrimary(primary);
  const all = await ignoreStatus(primary.client.list(replicators, {}), 403, 404);
  const { names, text } = await editSecret(primary, (stored) => withoutContext(stored, context));
  const name = detectorName(names);
  say(`Removed context ${JSON.stringify(names.context)} (${name}) from ${primary.description}`);
  if (storedContexts(text).some((other) => detectorName(other) === name)) return;
  if (!all) return warn(`the Replicators cannot be listed, so some may still have objects on ${name}`);
  const owners = all.filter((each) => inventoryOf(each, name).length > 0).map(({ metadata }) => metadata.name);
  if (owners.length === 0) return;
  warn(
    `these Replicators still have objects on ${name}, and cannot be deleted until that is settled: ${owners.join(", ")}. To clean it, add it again and take it out of their targets. To leave the objects there, take it out of their targets and annotate them with ${abandonAnnotation}=${name}`,
  );
}

export async function viewClusters(primary: AdminCluster): Promise<void> {
  const { secret, detectors } = await inspectPrimary(primary);
  const contexts = [primaryContext, ...storedContexts(textOf(secret)).filter((names) => !isPrimary(names))];
  const rows = contexts.map((names) => {
    const name = detectorName(names);
    const first = contexts.find((other) => detectorName(other) === name) ?? names;
    const { clusterstatus = "-", reason = "" } =
      first === names
        ? (detectors.find(({ metadata }) => metadata.name === name)?.status ?? {})
        : { reason: `not used: context ${JSON.stringify(first.context)} has the same name` };
    const role = names === primaryContext ? "primary" : "secondary";
    return [names.context, names.cluster, names.user, name, role, clusterstatus, reason];
  });
  table([["CONTEXT", "CLUSTER", "USER", "NAME", "ROLE", "STATUS", "REASON"], ...rows]).forEach(say);
  warn(`this is the list of ${primary.description}`);
}

/** Writes only over the version that was read, and starts again if another writer came first. */
function editSecret(primary: AdminCluster, change: (text: string) => Edit): Promise<Edit> {
  const { client, command } = primary;
  return command.waitFor(`${primary.name} to accept the kubeconfig Secret`, async () => {
    const secret = await client.get(secrets, kubeconfigSecret);
    const edit = change(textOf(secret));
    if (edit.outcome === "unchanged") return edit;
    const data = { ...secret?.data, [kubeconfigKey]: Buffer.from(edit.text).toString("base64") };
    if (secret) await client.update(secrets, { ...secret, data });
    else {
      // A user who may not create the namespace can still use one that exists.
      await ignoreStatus(client.create(namespaces, { metadata: { name: kubeconfigSecret.namespace } }), 403, 409);
      await client.create(secrets, { metadata: kubeconfigSecret, data });
    }
    return edit;
  });
}

function textOf(secret: Secret | undefined): string {
  return decodeText(Buffer.from(secret?.data?.[kubeconfigKey] ?? "", "base64"));
}
