import type * as kube from "./types.ts";

export function resource<T>(apiVersion: string, kind: string, plural: string): kube.Resource<T> {
  return { apiVersion, kind, plural };
}

export function groupOf(apiVersion: string): string {
  return apiVersion.slice(0, Math.max(apiVersion.indexOf("/"), 0));
}

const admission = "admissionregistration.k8s.io/v1";
const rbac = "rbac.authorization.k8s.io/v1";
const devices = "resource.k8s.io/v1";

export const clusterRoleBindings = resource<kube.Binding>(rbac, "ClusterRoleBinding", "clusterrolebindings");
export const clusterRoles = resource<kube.Role>(rbac, "ClusterRole", "clusterroles");
export const definitions = resource<kube.Definition>(
  "apiextensions.k8s.io/v1",
  "CustomResourceDefinition",
  "customresourcedefinitions",
);
export const mutatingWebhooks = resource<kube.Webhooks>(
  admission,
  "MutatingWebhookConfiguration",
  "mutatingwebhookconfigurations",
);
export const validatingWebhooks = resource<kube.Webhooks>(
  admission,
  "ValidatingWebhookConfiguration",
  "validatingwebhookconfigurations",
);
export const roleBindings = resource<kube.Binding>(rbac, "RoleBinding", "rolebindings");
export const roles = resource<kube.Role>(rbac, "Role", "roles");
export const deployments = resource<kube.Deployment>("apps/v1", "Deployment", "deployments");
export const deviceClasses = resource<kube.DeviceClass>(devices, "DeviceClass", "deviceclasses");
export const deviceSlices = resource<kube.DeviceSlice>(devices, "ResourceSlice", "resourceslices");
export const disruptionBudgets = resource<kube.DisruptionBudget>(
  "policy/v1",
  "PodDisruptionBudget",
  "poddisruptionbudgets",
);
export const configMaps = resource<kube.ConfigMap>("v1", "ConfigMap", "configmaps");
export const endpointSlices = resource<kube.EndpointSlice>("discovery.k8s.io/v1", "EndpointSlice", "endpointslices");
export const events = resource<kube.Event>("v1", "Event", "events");
export const ingresses = resource<kube.Ingress>("networking.k8s.io/v1", "Ingress", "ingresses");
export const leases = resource<kube.Lease>("coordination.k8s.io/v1", "Lease", "leases");
export const limitRanges = resource<kube.LimitRange>("v1", "LimitRange", "limitranges");
export const namespaces = resource<kube.Namespace>("v1", "Namespace", "namespaces");
export const networkPolicies = resource<kube.NetworkPolicy>("networking.k8s.io/v1", "NetworkPolicy", "networkpolicies");
export const nodes = resource<kube.Node>("v1", "Node", "nodes");
export const persistentVolumes = resource<kube.PersistentVolume>("v1", "PersistentVolume", "persistentvolumes");
export const pods = resource<kube.Pod>("v1", "Pod", "pods");
export const resourceClaims = resource<kube.ResourceClaim>(devices, "ResourceClaim", "resourceclaims");
export const resourceQuotas = resource<kube.ResourceQuota>("v1", "ResourceQuota", "resourcequotas");
export const secrets = resource<kube.Secret>("v1", "Secret", "secrets");
export const selfAccessReviews = resource(
  "authorization.k8s.io/v1",
  "SelfSubjectAccessReview",
  "selfsubjectaccessreviews",
);
export const serviceAccounts = resource<kube.KubeObject>("v1", "ServiceAccount", "serviceaccounts");
export const services = resource<kube.Service>("v1", "Service", "services");
export const storageClasses = resource<kube.StorageClass>("storage.k8s.io/v1", "StorageClass", "storageclasses");
export const volumeClaims = resource<kube.VolumeClaim>("v1", "PersistentVolumeClaim", "persistentvolumeclaims");

export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

export interface Address {
  readonly namespace?: string | undefined;
  readonly name?: string | undefined;
  readonly subresource?: string | undefined;
}

export function pathOf(
  { apiVersion, plural }: kube.Resource<unknown>,
  { namespace, name, subresource }: Address,
  query: Query = {},
): string {
  let path = apiVersion.includes("/") ? `/apis/${apiVersion}` : `/api/${apiVersion}`;
  if (namespace !== undefined) path += `/namespaces/${segment(namespace)}`;
  path += `/${plural}`;
  if (name !== undefined) path += `/${segment(name)}`;
  if (subresource) path += `/${subresource}`;
  const parameters = Object.entries(query).flatMap(([key, value]) =>
    [value ?? []].flat().map((each) => `${key}=${encodeURIComponent(each)}`),
  );
  return parameters.length > 0 ? `${path}?${parameters.join("&")}` : path;
}

/** An API server decodes the path before it routes, so escaping alone would not stop a name from naming another. */
function segment(name: string): string {
  if (name === "" || name === "." || name === ".." || /[/%]/.test(name)) {
    throw new Error(`${JSON.stringify(name)} is not the name of a Kubernetes object`);
  }
  return encodeURIComponent(name);
}
