import { omit } from "../kube/objects.ts";
import type { Ingress } from "../kube/types.ts";
import { renameFields } from "../mapping/references.ts";
import type { TranslationContext } from "./context.ts";
import { mappedClass, privateMark, type Exposure } from "./exposure.ts";
import { twinMetadata } from "./metadata.ts";

export const classAnnotation = "kubernetes.io/ingress.class";
const referenceFields = ["defaultBackend.*.name", "rules.http.paths.backend.*.name", "tls.secretName"];

export function ingressExposure(source: Ingress): Exposure {
  const { annotations = {} } = source.metadata;
  const classNames = [annotations[classAnnotation], source.spec.ingressClassName];
  const mark = privateMark(annotations, classNames) ?? internalByDefault(source, classNames);
  return { kind: "ingress", source, className: classNames.find(Boolean), mark };
}

/** The ALB and Octavia controllers create an internal load balancer unless they are told otherwise. */
function internalByDefault({ metadata }: Ingress, classNames: (string | undefined)[]): string | undefined {
  const { annotations = {} } = metadata;
  const isAlb =
    classNames.includes("alb") || Object.keys(annotations).some((key) => key.startsWith("alb.ingress.kubernetes.io/"));
  const isPublicAlb =
    annotations["alb.ingress.kubernetes.io/scheme"] === "internet-facing" ||
    annotations["alb.ingress.kubernetes.io/address-type"] === "internet";
  if (isAlb && !isPublicAlb) return "an ALB's default scheme, which is internal";
  if (classNames.includes("openstack") && annotations["octavia.ingress.kubernetes.io/internal"] === undefined)
    return "Octavia's default, which is internal";
  return undefined;
}

export function twinIngress(source: Ingress, context: TranslationContext): Ingress {
  const metadata = twinMetadata(source.metadata, context);
  const { field, annotation } = twinClass(source, context);
  const annotations = {
    ...omit(metadata.annotations, (key) => key === classAnnotation),
    ...(annotation !== undefined && { [classAnnotation]: annotation }),
  };
  // In an apply, null removes a default class that the provider gave the copy earlier, which would outrank the annotation.
  const ingressClassName = field ?? (annotation === undefined ? undefined : (null as never));
  const { namespace } = source.metadata;
  const spec = renameFields(source.spec, referenceFields, (name) => context.mapping.copyName({ namespace, name }));
  return { metadata: { ...metadata, annotations }, spec: { ...spec, ingressClassName } };
}

function twinClass(
  source: Ingress,
  { classes }: TranslationContext,
): Partial<Record<"field" | "annotation", string | undefined>> {
  const mapped = mappedClass(ingressExposure(source), classes);
  if (mapped === "") return {};
  // GKE reads only the annotation, and the field cannot hold a name with a slash.
  if (mapped !== undefined) return /^gce(-|$)|\//.test(mapped) ? { annotation: mapped } : { field: mapped };
  const [field, annotation] = [source.spec.ingressClassName, source.metadata.annotations?.[classAnnotation]];
  // An edit can make the two differ, but no server creates such an Ingress.
  return annotation === undefined || annotation === field ? { field, annotation } : { annotation };
}

export function tlsSecretsOf({ spec }: Ingress): string[] {
  return (spec.tls ?? []).flatMap(({ secretName }) => secretName || []);
}

/** The names of the Services that an Ingress leads to. */
export function ingressServices({ spec }: Ingress): string[] {
  const paths = (spec.rules ?? []).flatMap(({ http }) => http?.paths ?? []);
  return [spec.defaultBackend, ...paths.map(({ backend }) => backend)].flatMap(
    (backend) => backend?.service?.name ?? [],
  );
}
