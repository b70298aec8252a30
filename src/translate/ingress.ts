import { omit } from "../kube/objects.ts";
import type { Ingress } from "../kube/types.ts";
import { twinMetadata } from "./metadata.ts";
import type { Peering } from "./peering.ts";

export function twinIngress(source: Ingress, peering: Peering): Ingress {
  const metadata = twinMetadata(source.metadata, peering);
  const annotations = omit(metadata.annotations, (key) => key === "kubernetes.io/ingress.class");
  return {
    metadata: { ...metadata, annotations },
    spec: { ...source.spec, ingressClassName: peering.classes.ingress },
  };
}

export function tlsSecretsOf({ spec }: Ingress): string[] {
  return (spec.tls ?? []).flatMap(({ secretName }) => secretName || []);
}
