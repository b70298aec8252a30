import type * as model from "@kubernetes/client-node";
// The types that `twinlet/provider` exports use these names, so that its declarations need not copy every model.
import type { V1ConfigMap, V1ObjectMeta, V1Pod, V1PodStatus, V1Secret } from "@kubernetes/client-node";

/** The generated models rename reserved words and parse dates; this is the same type as it travels in JSON. */
export type Wire<T> = T extends Date
  ? string
  : T extends (infer Item)[]
    ? Wire<Item>[]
    : T extends object
      ? { [Key in keyof T as Key extends `_${infer Name}` ? Name : Key]: Wire<T[Key]> }
      : T;

export type StringMap = Record<string, string>;

export interface Metadata extends Wire<V1ObjectMeta> {
  name: string;
}

export interface KubeObject {
  apiVersion?: string;
  kind?: string;
  metadata: Metadata;
}

/** A generated model with the given top-level fields present, as an API server always returns them. */
export type Kind<Model, Present extends keyof Wire<Model> = never> = KubeObject &
  Omit<Wire<Model>, "metadata" | Present> &
  Required<Pick<Wire<Model>, Present>>;

export type Pod = Kind<V1Pod, "spec">;
export type Node = Kind<model.V1Node>;
export type Namespace = Kind<model.V1Namespace>;
export type ConfigMap = Kind<V1ConfigMap>;
export type Secret = Kind<V1Secret>;
export type Service = Kind<model.V1Service, "spec">;
export type EndpointSlice = Kind<model.V1EndpointSlice>;
export type Deployment = Kind<model.V1Deployment, "spec">;
export type Definition = Kind<model.V1CustomResourceDefinition, "spec">;
export type Webhooks = KubeObject & { webhooks: object[] };
export type Role = Kind<model.V1Role>;
export type Binding = Kind<model.V1RoleBinding>;
export type Ingress = Kind<model.V1Ingress, "spec">;
export type NetworkPolicy = Kind<model.V1NetworkPolicy, "spec">;
export type VolumeClaim = Kind<model.V1PersistentVolumeClaim, "spec">;
export type PersistentVolume = Kind<model.V1PersistentVolume, "spec">;
export type StorageClass = Kind<model.V1StorageClass>;
export type Event = Kind<model.CoreV1Event>;
export type Lease = Kind<model.V1Lease>;
export type ResourceQuota = Kind<model.V1ResourceQuota>;
export type LimitRange = Kind<model.V1LimitRange>;
export type DisruptionBudget = Kind<model.V1PodDisruptionBudget, "spec">;
export type DeviceClass = Kind<model.V1DeviceClass, "spec">;
/** Kubernetes' ResourceSlice. Liqo's API has another kind of that name. */
export type DeviceSlice = Kind<model.V1ResourceSlice, "spec">;
export type ResourceClaim = Kind<model.ResourceV1ResourceClaim, "spec">;

export type Affinity = Wire<model.V1Affinity>;
export type Container = Wire<model.V1Container>;
export type ContainerStatus = Wire<model.V1ContainerStatus>;
export type Device = Wire<model.V1Device>;
export type Endpoint = Wire<model.V1Endpoint>;
export type IpBlock = Wire<model.V1IPBlock>;
export type PolicyPeer = Wire<model.V1NetworkPolicyPeer>;
export type EnvVar = Wire<model.V1EnvVar>;
export type LabelSelector = Wire<model.V1LabelSelector>;
export type NodeAffinity = Wire<model.V1NodeAffinity>;
export type NodeSelectorTerm = Wire<model.V1NodeSelectorTerm>;
export type NodeCondition = Wire<model.V1NodeCondition>;
export type NodeStatus = Wire<model.V1NodeStatus>;
export type PodAffinityTerm = Wire<model.V1PodAffinityTerm>;
export type PodCondition = Wire<model.V1PodCondition>;
export type PodSpec = Wire<model.V1PodSpec>;
export type PodStatus = Wire<V1PodStatus>;
export type ServicePort = Wire<model.V1ServicePort>;
export type ServiceSpec = Wire<model.V1ServiceSpec>;
export type SpreadConstraint = Wire<model.V1TopologySpreadConstraint>;
export type Taint = Wire<model.V1Taint>;
export type Toleration = Wire<model.V1Toleration>;
export type Volume = Wire<model.V1Volume>;
export type VolumeProjection = Wire<model.V1VolumeProjection>;

/** Names one REST collection. `T` only ties the collection to the type of its objects. */
export interface Resource<T = KubeObject> {
  readonly apiVersion: string;
  readonly kind: string;
  readonly plural: string;
  readonly object?: T;
}
