import { podSecurityLabel } from "../../api/peering-names.ts";
import type { Grant, Rule } from "../../api/sync-rights.ts";
import { binding, madeByUs, ownedBy } from "../../kube/ensure.ts";
import { hasLabels } from "../../kube/objects.ts";
import { namespaces, pathOf, resource, roleBindings, roles, secrets, serviceAccounts } from "../../kube/resources.ts";
import type { KubeObject, Metadata, Resource, StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import { Pending } from "../session.ts";
import type { Side } from "../side.ts";
import { rbacKinds } from "./grant-objects.ts";
import { describeRule } from "./invite-sync.ts";
import { describeObject } from "./kinds.ts";

/** A ServiceAccount, and a Role and a binding of the same name in each namespace that it may use. */
export interface Invitation {
  readonly name: string;
  readonly accountNamespace: string;
  readonly namespaces: readonly string[];
}

export interface Terms {
  readonly rules: readonly Rule[];
  /** What a sync configuration needs. It replaces that of an earlier one, which otherwise stays. */
  readonly sync?: readonly Grant[] | undefined;
  /** Absent for a token that lasts until it is revoked. */
  readonly seconds?: number | undefined;
}

const nameLabel = "twinlet.dev/invitation";
const accountLabel = "twinlet.dev/invitation-namespace";
/** On the account, so that revoking finds every grant with no right to search the cluster. */
const grantsRecord = "twinlet.dev/invited-to";
const syncRecord = "twinlet.dev/sync-granted-in";
const wholeCluster = "*";
const localReviews = resource("authorization.k8s.io/v1", "LocalSubjectAccessReview", "localsubjectaccessreviews");
const clusterReviews = resource("authorization.k8s.io/v1", "SubjectAccessReview", "subjectaccessreviews");

/** Makes what is missing, and returns the account's token once its rights are in force. */
export async function invite(side: Side, invitation: Invitation, terms: Terms): Promise<string> {
  const { rules, sync, seconds } = terms;
  const { name, accountNamespace } = invitation;
  const account = await accountOf(side, invitation);
  const granted = new Set([...recorded(account, grantsRecord), ...invitation.namespaces]);
  const synced = sync?.map(({ namespace }) => namespace ?? wholeCluster) ?? [];
  const syncedBefore = recorded(account, syncRecord).filter((each) => !synced.includes(each));
  for (const place of placesOf(invitation, invitation.namespaces, synced)) await refuseIfTaken(side, invitation, place);
  for (const namespace of new Set([accountNamespace, ...invitation.namespaces]))
    await prepareNamespace(side, namespace, granted.has(namespace));

  if (sync) await remove(side, invitation, syncPlaces(invitation, syncedBefore), (line) => side.session.warn(line));
  else if (syncedBefore.length > 0) side.session.warn(`${name} keeps the rights of its earlier --config`);
  const annotations = { [grantsRecord]: [...granted].join(","), ...(sync && { [syncRecord]: synced.join(",") }) };
  await side.put(serviceAccounts, { metadata: { ...metadataOf(invitation, accountNamespace), annotations } });
  for (const namespace of invitation.namespaces) await give(side, invitation, metadataOf(invitation, namespace), rules);
  if (sync) await giveSync(side, invitation, sync);
  const earlier = [...granted].filter((namespace) => !invitation.namespaces.includes(namespace));
  if (earlier.length > 0) side.session.warn(`${name} keeps its rights in ${earlier.join(", ")}`);
  return seconds === undefined ? lastingToken(side, invitation) : expiringToken(side, invitation, seconds);
}

/** Ends every token and right of the invitation. The namespaces, and what runs in them, stay. */
export async function revoke(side: Side, invitation: Invitation): Promise<void> {
  const { name, accountNamespace } = invitation;
  const account = await accountOf(side, invitation);
  const granted = new Set([...recorded(account, grantsRecord), ...invitation.namespaces]);
  const places = placesOf(invitation, [...granted], recorded(account, syncRecord));
  if (await remove(side, invitation, places, (line) => side.session.say(line))) return;
  throw new InputError(
    `namespace ${accountNamespace} holds no invitation ${name}; give the --name, --account-namespace and first namespace that it was made with`,
  );
}

type Place = [Resource, Metadata];

/** Returns whether there was anything to delete. */
async function remove(
  side: Side,
  invitation: Invitation,
  places: Place[],
  say: (line: string) => void,
): Promise<boolean> {
  let found = false;
  for (const [kind, metadata] of places) {
    const object = await side.client.get(kind, metadata);
    if (!object || !hasLabels(object, labelsOf(invitation))) continue;
    found = true;
    await side.client.delete(kind, object);
    say(`Deleted ${describeObject({ kind: kind.kind, metadata })}`);
  }
  return found;
}

async function give(side: Side, invitation: Invitation, metadata: Metadata, rules: readonly Rule[]): Promise<void> {
  const [roleKind, bindingKind] = rbacKinds(metadata.namespace);
  const subjects = [{ kind: "ServiceAccount", name: invitation.name, namespace: invitation.accountNamespace }];
  await side.put(roleKind, { metadata, rules: [...rules] }, () => ({ rules: [...rules] }));
  await side.put(bindingKind, binding(metadata, metadata.name, subjects, roleKind.kind), () => ({ subjects }));
  await untilInForce(side, invitation, metadata.namespace, rules.at(-1));
}

async function giveSync(side: Side, invitation: Invitation, grants: readonly Grant[]): Promise<void> {
  // The record of these goes with the account's namespace, so they must too.
  const owner = await side.client.get(namespaces, { name: invitation.accountNamespace });
  const ownerReferences = owner && ownedBy(namespaces, owner);
  for (const { namespace, rules } of grants) {
    await give(side, invitation, { ...syncMetadata(invitation, namespace), ownerReferences }, rules);
    const where = namespace ? `in namespace ${namespace}` : "cluster-wide";
    for (const rule of rules) side.session.warn(`${invitation.name} may ${describeRule(rule)} ${where}`);
  }
}

/** In the order of deletion: the rights end at once, and the account that records them goes last. */
function placesOf(invitation: Invitation, granted: readonly string[], synced: readonly string[]): Place[] {
  return [
    ...syncPlaces(invitation, synced),
    ...[roleBindings, roles].flatMap((kind) => granted.map((each): Place => [kind, metadataOf(invitation, each)])),
    [secrets, tokenMetadata(invitation)],
    [serviceAccounts, metadataOf(invitation, invitation.accountNamespace)],
  ];
}

function syncPlaces(invitation: Invitation, synced: readonly string[]): Place[] {
  return synced.flatMap((each) => {
    const metadata = syncMetadata(invitation, each === wholeCluster ? undefined : each);
    return rbacKinds(metadata.namespace)
      .toReversed()
      .map((kind): Place => [kind, metadata]);
  });
}

/** These may stand beside those of any other invitation. */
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

function accountOf(side: Side, { name, accountNamespace }: Invitation): Promise<KubeObject | undefined> {
  return side.find(serviceAccounts, name, accountNamespace);
}

function recorded(account: KubeObject | undefined, record: string): string[] {
  return account?.metadata.annotations?.[record]?.split(",").filter(Boolean) ?? [];
}

async function refuseIfTaken(side: Side, invitation: Invitation, [kind, metadata]: Place): Promise<void> {
  const object = await side.client.get(kind, metadata);
  if (!object || hasLabels(object, labelsOf(invitation))) return;
  const other = object.metadata.labels?.[accountLabel];
  const owner = other ? `belongs to an invitation in namespace ${other}` : "was not made by twinlet invite";
  throw new InputError(`${describeObject({ kind: kind.kind, metadata })} ${owner}; choose another --name`);
}

async function prepareNamespace(side: Side, name: string, runsPods: boolean): Promise<void> {
  const existing = await side.client.get(namespaces, { name });
  if (!existing) {
    const labels = { ...madeByUs, [podSecurityLabel]: "baseline" };
    await side.put(namespaces, { metadata: { name, labels } });
    return side.session.warn(`made namespace ${name}, with the Pod Security level baseline`);
  }
  if (existing.metadata.deletionTimestamp) throw new InputError(`namespace ${name} is being deleted`);
  if (!runsPods || (existing.metadata.labels?.[podSecurityLabel] ?? "privileged") !== "privileged") return;
  side.session.warn(
    `namespace ${name} enforces no Pod Security level, so unless the cluster does, a guest's pod can take over a node; run: kubectl label --overwrite namespace ${name} ${podSecurityLabel}=baseline`,
  );
}

/** The API server learns of a binding a moment after it has stored it, and an agent may start at once. */
function untilInForce(
  { session, client }: Side,
  invitation: Invitation,
  namespace: string | undefined,
  rule: Rule | undefined,
): Promise<unknown> {
  const [resource, subresource] = rule?.resources?.[0]?.split("/") ?? [];
  const right = {
    group: rule?.apiGroups?.[0],
    resource,
    subresource,
    name: rule?.resourceNames?.[0],
    verb: rule?.verbs[0],
  };
  const spec = {
    user: `system:serviceaccount:${invitation.accountNamespace}:${invitation.name}`,
    resourceAttributes: { namespace, ...right },
  };
  return session.until(`the rights in ${namespace ?? "the cluster"} to take effect`, async () => {
    const path = pathOf(namespace ? localReviews : clusterReviews, { namespace });
    const review = await client.request<{ status?: { allowed?: boolean } }>({ method: "POST", path, body: { spec } });
    return review.status?.allowed || new Pending();
  });
}

async function lastingToken(side: Side, invitation: Invitation): Promise<string> {
  const metadata = tokenMetadata(invitation);
  const secret = await side.put(secrets, { metadata, type: "kubernetes.io/service-account-token" });
  return side.watch("the token", secrets, secret, ({ data }) =>
    data?.token ? Buffer.from(data.token, "base64").toString() : new Pending("kube-controller-manager issues it"),
  );
}

async function expiringToken(side: Side, invitation: Invitation, expirationSeconds: number): Promise<string> {
  const { name, accountNamespace: namespace } = invitation;
  const { status } = await side.client.request<{ status: { token: string; expirationTimestamp: string } }>({
    method: "POST",
    path: pathOf(serviceAccounts, { namespace, name, subresource: "token" }),
    body: { spec: { expirationSeconds } },
  });
  // The server may grant less than was asked.
  side.session.warn(`the token expires at ${status.expirationTimestamp}`);
  if (await side.client.get(secrets, tokenMetadata(invitation)))
    side.session.warn(`an earlier token of ${name} does not expire; --revoke ends all of them`);
  return status.token;
}
