import type { ClaimRules } from "../../api/claim-class.ts";
import { labels } from "../../api/names.ts";
import type { PlacementRules } from "../../api/placement-rules.ts";
import { madeByUs } from "../../kube/ensure.ts";
import { digest } from "../../kube/objects.ts";
import { pods, volumeClaims } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import { claimMutation, podMutations, podVariables } from "./expressions.ts";
import { probeMutation } from "./probe.ts";

/** A MutatingAdmissionPolicy or its binding. Their fields are the same in every version. */
export interface PolicyObject extends KubeObject {
  spec: object;
}

export interface OffloadingPolicy {
  /** Of both objects, and the value of the label on each namespace that they apply to. */
  readonly name: string;
  /** What the policy answers to a probe. It changes with the expressions, which the name does not. */
  readonly revision: string;
  readonly policy: PolicyObject;
  readonly binding: PolicyObject;
}

/** The objects that apply these rules. Namespaces with the same rules share them. */
export function offloadingPolicy(placement: PlacementRules, claims: ClaimRules | undefined): OffloadingPolicy {
  const strategy = placement.strategy.replace(/\B[A-Z]/g, "-$&").toLowerCase();
  const name = `twinlet-${strategy}-${digest([placement, claims?.storageClass])}`;
  const expressions = [...podMutations(placement), ...(claims ? [claimMutation(claims)] : [])];
  const variables = podVariables(placement);
  const revision = digest([name, variables, expressions]);
  const metadata = { name, labels: { ...madeByUs, [labels.offloading]: name } };
  const resources = claims ? [pods.plural, volumeClaims.plural] : [pods.plural];
  const policy = {
    matchConstraints: {
      resourceRules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources }],
    },
    failurePolicy: "Fail",
    reinvocationPolicy: "Never",
    variables,
    mutations: [...expressions, probeMutation(revision)].map((expression) => ({
      patchType: "JSONPatch",
      jsonPatch: { expression },
    })),
  };
  const binding = {
    policyName: name,
    matchResources: { namespaceSelector: { matchLabels: { [labels.offloading]: name } } },
  };
  return { name, revision, policy: { metadata, spec: policy }, binding: { metadata, spec: binding } };
}
