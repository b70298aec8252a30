import { createHash } from "node:crypto";
import type { Agent } from "./agent.ts";
import { isReady } from "./pods.ts";

// Objects on the provider, in the shape that Liqo's agent and its ShadowPod controller give them.

const apiVersion = "offloading.liqo.io/v1beta1";
const prefix = "offloading.liqo.io";
const copyLabels = { [`${prefix}/origin`]: "home", [`${prefix}/destination`]: "farm" };
const podLabels = ({ nodeName }: Agent) => ({ ...copyLabels, [`${prefix}/nodename`]: nodeName });

export const tokenKey = `api-${createHash("sha256").update("token").digest("hex").slice(0, 6)}`;

/** A ConfigMap, Secret or Service. */
export function leaveCopy({ twin }: Agent, object) {
  const { name } = object.metadata;
  const path = `/api/v1/namespaces/${twin.namespace}/${object.kind.toLowerCase()}s/${name}`;
  const copy = { ...object, metadata: { ...object.metadata, labels: { ...copyLabels, ...object.metadata.labels } } };
  const headers = { "content-type": "application/apply-patch+yaml" };
  return twin.request("PATCH", `${path}?fieldManager=reflection.liqo.io`, copy, headers);
}

export function leaveTokens(agent: Agent, { name, uid }) {
  const labels = { ...podLabels(agent), [`${prefix}/service-account-name`]: "default" };
  const annotations = {
    [`${prefix}/service-account-for-pod-name`]: name,
    [`${prefix}/service-account-for-pod-uid`]: uid,
    [`${prefix}/service-account-expiration`]: "2020-01-01T00:00:00Z",
  };
  const metadata = { name: `${name}-token`, labels, annotations };
  return leaveCopy(agent, { apiVersion: "v1", kind: "Secret", metadata, data: { [tokenKey]: btoa("expired") } });
}

export function leaveShadow(agent: Agent, name: string, pod: object) {
  const metadata = { name, labels: podLabels(agent) };
  return agent.twin.create({ apiVersion, kind: "ShadowPod", metadata, spec: { pod } });
}

export function leavePod({ twin }: Agent, { metadata: { name, uid, labels }, spec }) {
  const metadata = {
    name,
    labels: { ...labels, "liqo.io/managed-by": "shadowpod" },
    ownerReferences: [{ apiVersion, kind: "ShadowPod", name, uid, controller: true, blockOwnerDeletion: true }],
  };
  return twin.create({ apiVersion: "v1", kind: "Pod", metadata, spec: spec.pod });
}

/** A running pod with a token at /api/token, whose status at home counts restarts under earlier twins. Returns its twin. */
export async function leaveRunningPod(agent: Agent, name: string, restartCount: number) {
  const { home, twin, nodeName } = agent;
  const volumes = (source: object) => [{ name: "api", projected: { sources: [source] } }];
  const { spec, ...pod } = agent.pod(name, {
    labels: { "liqo.io/shadowPod": "true" },
    container: { volumeMounts: [{ name: "api", mountPath: "/api" }] },
    spec: { automountServiceAccountToken: false, volumes: volumes({ serviceAccountToken: { path: "token" } }) },
  });
  const { metadata } = await home.create({ ...pod, spec: { ...spec, nodeName } });
  await leaveTokens(agent, metadata);
  const secret = { name: `${name}-token`, items: [{ key: tokenKey, path: "token" }] };
  const there = { containers: spec.containers, automountServiceAccountToken: false, volumes: volumes({ secret }) };
  await leavePod(agent, await leaveShadow(agent, name, there));
  const running = await twin.waitFor("pods", name, isReady);
  const containerStatuses = running.status.containerStatuses.map((each) => ({ ...each, restartCount }));
  await home.patch("pods", `${name}/status`, { status: { ...running.status, containerStatuses } });
  return running;
}
