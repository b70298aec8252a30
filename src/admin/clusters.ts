import {
  abandonAnnotation,
  detectorName,
  detectorNamespace,
  kubeconfigKey,
  kubeconfigSecret,
  primaryContext,
} from "../api/replicator-names.ts";
import { inventoryOf } from "../api/replicator-targets.ts";
import type { ClusterDetector } from "../api/replicator.ts";
import { clusterDetectors, replicators } from "../api/resources.ts";
import { parseUntrustedContexts } from "../kube/config/kubeconfig.ts";
import { isLoopback } from "../kube/config/proxy.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { namespaces, secrets } from "../kube/resources.ts";
import type { Secret } from "../kube/types.ts";
import { InputError } from "../util/errors.ts";
import { decodeText } from "../util/text-file.ts";
import { table } from "./info-text.ts";
import {
  isPrimary,
  storedContexts,
  withContext,
  withoutContext,
  type AddOptions,
  type Edit,
} from "./merged-kubeconfig.ts";
import type { PortableContext } from "./portable-context.ts";
import type { Side } from "./side.ts";

/** Fails unless the cluster can be a primary, so that no credential is left on one that was chosen by accident. */
export async function inspectPrimary(
  side: Side,
): Promise<{ secret: Secret | undefined; detectors: ClusterDetector[] }> {
  const secret = await side.find(secrets, kubeconfigSecret.name, kubeconfigSecret.namespace);
  try {
    const detectors = await ignoreStatus(side.client.list(clusterDetectors, { namespace: detectorNamespace }), 403);
    return { secret, detectors: detectors ?? [] };
  } catch (error) {
    if (!hasCode(error, 404)) throw error;
    throw new InputError(
      `${side.name} at ${side.server} has no ClusterDetectors; install the controller there with the replicator enabled, or choose another cluster with --kubeconfig and --activate-context`,
    );
  }
}

export async function addCluster(
  side: Side,
  added: PortableContext,
  options: AddOptions & { readonly allowedCommands: readonly string[] },
): Promise<void> {
  const { session } = side;
  const { server, plugin } = added;
  const source = `context ${JSON.stringify(added.names.context)}`;
  if (server === side.server) {
    throw new InputError(
      `${source} leads to ${server}, which is taken for the primary and needs no adding; name the primary with --kubeconfig and --activate-context, or with "twinlet cluster activate"`,
    );
  }
  if (plugin && !options.allowedCommands.includes(plugin)) {
    throw new InputError(
      `${source} gets its credential from the plug-in ${JSON.stringify(plugin)}, which the controller would have to run; use a token or a certificate, or put the plug-in in the controller's image and pass --allow-credential-plugin ${JSON.stringify(plugin)} both to the controller and here`,
    );
  }
  await inspectPrimary(side);
  const { names, outcome } = await editSecret(side, (text) => {
    const edit = withContext(text, added, options);
    const parsed = parseUntrustedContexts(Buffer.from(edit.text), source, options.allowedCommands);
    const config = parsed.find(({ context }) => context === edit.names.context)?.config;
    if (config instanceof InputError) throw config;
    return edit;
  });
  const verb = { added: "Added", updated: "Updated" }[outcome as string] ?? "No change to";
  session.say(`${verb} context ${JSON.stringify(names.context)} (${server}) on ${side.name} at ${side.server}`);
  session.say(`Its name in a Replicator's targetCluster is ${detectorName(names)}`);
  if (plugin) session.warn(`the controller needs ${plugin} in its image, and --allow-credential-plugin ${plugin}`);
  if (isLoopback(new URL(server)))
    session.warn(`a controller in a pod cannot reach ${server}; "twinlet cluster view" shows whether yours does`);
}

export async function removeCluster(side: Side, context: string | undefined): Promise<void> {
  await inspectPrimary(side);
  const all = await ignoreStatus(side.client.list(replicators, {}), 403, 404);
  const { names, text } = await editSecret(side, (stored) => withoutContext(stored, context));
  const name = detectorName(names);
  side.session.say(`Removed context ${JSON.stringify(names.context)} (${name}) from ${side.name} at ${side.server}`);
  if (storedContexts(text).some((other) => detectorName(other) === name)) return;
  if (!all) return side.session.warn(`the Replicators cannot be listed, so some may still have objects on ${name}`);
  const owners = all.filter((each) => inventoryOf(each, name).length > 0).map(({ metadata }) => metadata.name);
  if (owners.length === 0) return;
  side.session.warn(
    `these Replicators still have objects on ${name}, and cannot be deleted until that is settled: ${owners.join(", ")}. To clean it, add it again and take it out of their targets. To leave the objects there, take it out of their targets and annotate them with ${abandonAnnotation}=${name}`,
  );
}

export async function clusterLines(side: Side): Promise<string[]> {
  const { secret, detectors } = await inspectPrimary(side);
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
  return table([["CONTEXT", "CLUSTER", "USER", "NAME", "ROLE", "STATUS", "REASON"], ...rows]);
}

/** Writes only over the version that was read, and starts again if another writer came first. */
function editSecret(side: Side, change: (text: string) => Edit): Promise<Edit> {
  const { client, session } = side;
  return session.until(`${side.name} to accept the kubeconfig Secret`, async () => {
    const secret = await client.get(secrets, kubeconfigSecret);
    const edit = change(textOf(secret));
    if (edit.outcome === "unchanged") return edit;
    const data = { ...secret?.data, [kubeconfigKey]: Buffer.from(edit.text).toString("base64") };
    if (secret) await client.update(secrets, { ...secret, data });
    else {
      // Whoever may not make the namespace can still use one that exists.
      await ignoreStatus(client.create(namespaces, { metadata: { name: kubeconfigSecret.namespace } }), 403, 409);
      await client.create(secrets, { metadata: kubeconfigSecret, data });
    }
    return edit;
  });
}

function textOf(secret: Secret | undefined): string {
  return decodeText(Buffer.from(secret?.data?.[kubeconfigKey] ?? "", "base64"));
}
