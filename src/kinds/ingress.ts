import { copyPermissions } from "../api/permissions.ts";
import type { EventNote } from "../kube/recorder.ts";
import { ingresses } from "../kube/resources.ts";
import type { Ingress } from "../kube/types.ts";
import { claimNotices } from "../translate/cloud-annotations.ts";
import type { ProviderClasses } from "../translate/context.ts";
import { keptPrivateNotice, staysPrivate } from "../translate/exposure.ts";
import { ingressExposure, twinIngress } from "../translate/ingress.ts";
import { ingressSearch } from "../translate/unknown-references.ts";
import { InputError } from "../util/errors.ts";
import { defineKind, passes, type Policy, type ReflectedKind } from "./kind.ts";

export const ingress = defineKind({
  name: "ingress",
  resource: ingresses,
  plural: "Ingresses",
  policies: ["DenyList", "AllowList"],
  permissions: copyPermissions("Ingresses", "ingresses.networking.k8s.io", "Ingresses are not copied"),
  sync: { key: "ingresses" },
  preview(source, context) {
    const withheld = ingressKind("DenyList", context.classes).whyWithheld(source);
    if (withheld) throw new InputError(withheld.message);
    return twinIngress(source, context);
  },
});

export interface IngressKind extends ReflectedKind<Ingress> {
  /** Why an Ingress that the policy lets pass has no copy. */
  readonly whyWithheld: (source: Ingress) => EventNote | undefined;
}

export function ingressKind(policy: Policy, classes: ProviderClasses): IngressKind {
  const whyWithheld = (source: Ingress): EventNote | undefined => {
    const exposure = ingressExposure(source);
    if (!passes(source, policy) || !staysPrivate(exposure, classes)) return undefined;
    return keptPrivateNotice(exposure, "The Ingress and its TLS Secrets are not copied");
  };
  return {
    wanted: (source) => passes(source, policy) && !whyWithheld(source),
    twin: twinIngress,
    notices: claimNotices,
    unknownReferences: ingressSearch,
    whyWithheld,
  };
}
