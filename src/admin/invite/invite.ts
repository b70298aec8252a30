import { podSecurityLabel } from "../../api/peering-names.ts";
import { machineRules } from "../../api/permissions.ts";
import type { Grant, Rule } from "../../api/sync-rights.ts";
import { binding, madeByUs, ownedBy } from "../../kube/ensure.ts";
import { hasLabels } from "../../kube/objects.ts";
import { namespaces, pathOf, resource, roleBindings, roles, secrets, serviceAccounts } from "../../kube/resources.ts";
import type { KubeObject, Metadata, Resource, StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { rbacKinds } from "../install/grant-objects.ts";
import { describeObject } from "../install/kinds.ts";
import { print, say, warn } from "../output.ts";
import { guestKubeconfig, kubeconfigWarnings } from "./kubeconfig.ts";
import { describeRule } from "./sync-grants.ts";

/** A ServiceAccount, and a Role and a binding of the same name in each namespace that it may use. */
export interface Invitation {
  readonly name: string;
  readonly accountNamespace: string;
  readonly namespaces: readonly string[];
}

export interface Permissions {
  readonly rules: readonly Rule[];
  /** What a sync configuration needs. If given, it replaces what an earlier configuration was granted. */
  readonly sync?: readonly Grant[] | undefined;
  /** Whether the guest may read the cluster's nodes and devices. By default that stays as it is. */
  readonly readsNodes?: boolean | undefined;
  /** Absent for a token that lasts until it is revoked. */
  readonly seconds?: number | undefined;
}

const nameLabel = "twinlet.dev/invitation";
const accountLabel = "twinlet.dev/invitation-namespace";
/** Annotations on the ServiceAccount, so that revoking finds every grant without a cluster-wide list. */
const grantsRecord = "twinlet.dev/invited-to";
const syncRecord = "twinlet.dev/sync-granted-in";
const nodesRecord = "twinlet.dev/granted-nodes";
const wholeCluster = "*";
const localReviews = resource("authorization.k8s.io/v1", "LocalSubjectAccessReview", "localsubjectaccessreviews");
const clusterReviews = resource("authorization.k8s.io/v1", "SubjectAccessReview", "subjectaccessreviews");

/** Creates what is missing, and prints the guest's kubeconfig once its permissions work. */
export async function inviteGuest(
  cluster: AdminCluster,
  invitation: Invitation,
  { rules, sync, readsNodes, seconds }: Permissions,
  server: string | undefined,
): Promise<void> {
  const { name, accountNamespace } = invitation;
  const account = await accountOf(cluster, invitation);
  const granted = new Set([...recorded(account, grantsRecord), ...invitation.namespaces]);
  const synced = sync?.map(({ namespace }) => namespace ?? wholeCluster) ?? [];
  const syncedBefore = recorded(account, syncRecord).filter((each) => !synced.includes(each));
  for (const object of objectsOf(invitation, invitation.namespaces, synced, readsNodes))
    await checkNotTaken(cluster, invitation, object);
  for (const namespace of new Set([accountNamespace, ...invitation.namespaces]))
    await prepareNamespace(cluster, namespace, granted.has(namespace));

  if (sync) await deleteOwn(cluster, invitation, syncObjects(invitation, syncedBefore), warn);
  else if (syncedBefore.length > 0) warn(`${name} keeps the rights of its earlier --config`);
  const annotations = {
    [grantsRecord]: [...granted].join(","),
    ...(sync && { [syncRecord]: synced.join(",") }),
    ...(readsNodes && { [nodesRecord]: "true" }),
  };
  await cluster.createOrUpdate(serviceAccounts, {
    metadata: { ...metadataOf(invitation, accountNamespace), annotations },
  });
  for (const namespace of invitation.namespaces)
    await grantRules(cluster, invitation, metadataOf(invitation, namespace), rules);
  if (sync) await grantBeyond(cluster, invitation, sync, (namespace) => syncMetadata(invitation, namespace));
  if (readsNodes)
    await grantBeyond(cluster, invitation, [{ namespace: undefined, rules: machineRules() }], () =>
      nodesMetadata(invitation),
    );
  else if (readsNodes === false) await deleteOwn(cluster, invitation, rbacObjects(nodesMetadata(invitation)), warn);
  const earlier = [...granted].filter((namespace) => !invitation.namespaces.includes(namespace));
  if (earlier.length > 0) warn(`${name} keeps its rights in ${earlier.join(", ")}`);
  const token = await (seconds ? expiringToken(cluster, invitation, seconds) : permanentToken(cluster, invitation));
  kubeconfigWarnings(cluster.config, server).forEach(warn);
  print("yaml", guestKubeconfig(cluster.config, { name, namespace: invitation.namespaces[0] ?? "", token, server }));
}

/** Revokes every token and permission of the invitation. The namespaces, and what runs in them, stay. */
export async function revoke(cluster: AdminCluster, invitation: Invitation): Promise<void> {
  const { name, accountNamespace } = invitation;
  const account = await accountOf(cluster, invitation);
  const granted = new Set([...recorded(account, grantsRecord), ...invitation.namespaces]);
  const readsNodes = recorded(account, nodesRecord).length > 0;
  const objects = objectsOf(invitation, [...granted], recorded(account, syncRecord), readsNodes);
  if (await deleteOwn(cluster, invitation, objects, say)) return;
  throw new InputError(
    `namespace ${accountNamespace} holds no invitation ${name}; give the --name, --account-namespace and first namespace that it was made with`,
  );
}

type ObjectRef = [Resource, Metadata];

/** Deletes those of the objects that belong to the invitation. Returns whether there were any. */
async function deleteOwn(
  cluster: AdminCluster,
  invitation: Invitation,
  objects: ObjectRef[],
  report: (line: string) => void,
): Promise<boolean> {
  let found = false;
  for (const [kind, metadata] of objects) {
    const object = await cluster.client.get(kind, metadata);
    if (!object || !hasLabels(object, labelsOf(invitation))) continue;
    found = true;
    await cluster.client.delete(kind, object);
    report(`Deleted ${describeObject({ kind: kind.kind, metadata })}`);
  }
  return found;
}

async function grantRules(
  cluster: AdminCluster,
  invitation: Invitation,
  metadata: Metadata,
  rules: readonly Rule[],
): Promise<void> {
  const [roleKind, bindingKind] = rbacKinds(metadata.namespace);
  const subjects = [{ kind: "ServiceAccount", name: invitation.name, namespace: invitation.accountNamespace }];
  await cluster.createOrUpdate(roleKind, { metadata, rules: [...rules] }, () => ({ rules: [...rules] }));
  await cluster.createOrUpdate(bindingKind, binding(metadata, metadata.name, subjects, roleKind.kind), () => ({
    subjects,
  }));
  await waitUntilAuthorized(cluster, invitation, metadata.namespace, rules.at(-1));
}

/** Grants rules that reach beyond the lent namespaces, and says so. */
async function grantBeyond(
  cluster: AdminCluster,
  invitation: Invitation,
  grants: readonly Grant[],
  metadataIn: (namespace: string | undefined) => Metadata,
): Promise<void> {
  // The ServiceAccount holds the only record of these grants, so they must be deleted with its namespace.
  const owner = await cluster.client.get(namespaces, { name: invitation.accountNamespace });
  const ownerReferences = owner && ownedBy(namespaces, owner);
  for (const { namespace, rules } of grants) {
    await grantRules(cluster, invitation, { ...metadataIn(namespace), ownerReferences }, rules);
    const where = namespace ? `in namespace ${namespace}` : "cluster-wide";
    for (const rule of rules) warn(`${invitation.name} may ${describeRule(rule)} ${where}`);
  }
}

/** An invitation's objects, in the order of deletion: bindings first, and last the ServiceAccount that lists them. */
function objectsOf(
  invitation: Invitation,
  granted: readonly string[],
  synced: readonly string[],
  readsNodes = false,
): ObjectRef[] {
  return [
    ...(readsNodes ? rbacObjects(nodesMetadata(invitation)) : []),
    ...syncObjects(invitation, synced),
    ...[roleBindings, roles].flatMap((kind) => granted.map((each): ObjectRef => [kind, metadataOf(invitation, each)])),
    [secrets, tokenMetadata(invitation)],
    [serviceAccounts, metadataOf(invitation, invitation.accountNamespace)],
  ];
}

function syncObjects(invitation: Invitation, synced: readonly string[]): ObjectRef[] {
  return synced.flatMap((each) => rbacObjects(syncMetadata(invitation, each === wholeCluster ? undefined : each)));
}

function rbacObjects(metadata: Metadata): ObjectRef[] {
  return rbacKinds(metadata.namespace)
    .toReversed()
    .map((kind): ObjectRef => [kind, metadata]);
}

function nodesMetadata(invitation: Invitation): Metadata {
  const metadata = syncMetadata(invitation, undefined);
  return { ...metadata, name: `${metadata.name}:nodes` };
}

/** The name includes the ServiceAccount's namespace, because any invitation may be granted something here. */
function syncMetadata(invitation: Invitation, namespace: string | undefined): Metadata {
  const name = `twinlet-invitation:${invitation.accountNamespace}:${invitation.name}`;
  return { name, namespace, labels: labelsOf(invitation) };
}

function labelsOf({ name, accountNamespace }: Invitation): StringMap {
  return { ...madeByUs, [nameLabel]: name, [accountLabel]: accountNamespace };
}

function metadataOf(invitation: Invitation, namespace: string): Metadata {
  return { name: invitation.name, namespace, labels: labelsOf(invitation) };
}

function tokenMetadata(invitation: Invitation): Metadata {
  return {
    ...metadataOf(invitation, invitation.accountNamespace),
    name: `${invitation.name}-token`,
    annotations: { "kubernetes.io/service-account.name": invitation.name },
  };
}

function accountOf(cluster: AdminCluster, { name, accountNamespace }: Invitation): Promise<KubeObject | undefined> {
  return cluster.find(serviceAccounts, name, accountNamespace);
}

function recorded(account: KubeObject | undefined, record: string): string[] {
  return account?.metadata.annotations?.[record]?.split(",").filter(Boolean) ?? [];
}

async function checkNotTaken(
  cluster: AdminCluster,
  invitation: Invitation,
  [kind, metadata]: ObjectRef,
): Promise<void> {
  const object = await cluster.client.get(kind, metadata);
  if (!object || hasLabels(object, labelsOf(invitation))) return;
  const other = object.metadata.labels?.[accountLabel];
  const owner = other ? `belongs to an invitation in namespace ${other}` : "was not made by twinlet invite";
  throw new InputError(`${describeObject({ kind: kind.kind, metadata })} ${owner}; choose another --name`);
}

async function prepareNamespace(cluster: AdminCluster, name: string, runsPods: boolean): Promise<void> {
  const existing = await cluster.client.get(namespaces, { name });
  if (!existing) {
    const labels = { ...madeByUs, [podSecurityLabel]: "baseline" };
    await cluster.createOrUpdate(namespaces, { metadata: { name, labels } });
    return warn(`made namespace ${name}, with the Pod Security level baseline`);
  }
  if (existing.metadata.deletionTimestamp) throw new InputError(`namespace ${name} is being deleted`);
  if (!runsPods || (existing.metadata.labels?.[podSecurityLabel] ?? "privileged") !== "privileged") return;
  warn(
    `namespace ${name} enforces no Pod Security level, so unless the cluster does, a guest's pod can take over a node; run: kubectl label --overwrite namespace ${name} ${podSecurityLabel}=baseline`,
  );
}

/** The API server learns of a binding a moment after it has stored it, and an agent may start at once. */
function waitUntilAuthorized(
  { command, client }: AdminCluster,
  invitation: Invitation,
  namespace: string | undefined,
  rule: Rule | undefined,
): Promise<unknown> {
  const [resource, subresource] = rule?.resources?.[0]?.split("/") ?? [];
  const target = { namespace, group: rule?.apiGroups?.[0], resource, subresource, name: rule?.resourceNames?.[0] };
  const user = `system:serviceaccount:${invitation.accountNamespace}:${invitation.name}`;
  const spec = { user, resourceAttributes: { ...target, verb: rule?.verbs[0] } };
  return command.waitFor(`the rights in ${namespace ?? "the cluster"} to take effect`, async () => {
    const path = pathOf(namespace ? localReviews : clusterReviews, { namespace });
    const review = await client.request<{ status?: { allowed?: boolean } }>({ method: "POST", path, body: { spec } });
    return review.status?.allowed || new Pending();
  });
}

async function permanentToken(cluster: AdminCluster, invitation: Invitation): Promise<string> {
  const metadata = tokenMetadata(invitation);
  const secret = await cluster.createOrUpdate(secrets, { metadata, type: "kubernetes.io/service-account-token" });
  return cluster.waitForObject("the token", secrets, secret, ({ data }) =>
    data?.token ? Buffer.from(data.token, "base64").toString() : new Pending("kube-controller-manager issues it"),
  );
}

async function expiringToken(
  cluster: AdminCluster,
  invitation: Invitation,
  expirationSeconds: number,
): Promise<string> {
  const { name, accountNamespace: namespace } = invitation;
  const { status } = await cluster.client.request<{ status: { token: string; expirationTimestamp: string } }>({
    method: "POST",
    path: pathOf(serviceAccounts, { namespace, name, subresource: "token" }),
    body: { spec: { expirationSeconds } },
  });
  // The server may grant less than was asked.
  warn(`the token expires at ${status.expirationTimestamp}`);
  if (await cluster.client.get(secrets, tokenMetadata(invitation)))
    warn(`an earlier token of ${name} does not expire; --revoke ends all of them`);
  return status.token;
}
