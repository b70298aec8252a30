import type { LabelSelector, VolumeProjection } from "../kube/types.ts";

export type BundleSource = NonNullable<VolumeProjection["clusterTrustBundle"]>;

/** Selects the bundles for a file. A signer with no label selector selects none, and one with an empty selector all. */
export function bundleQuery(source: BundleSource): { fieldSelector: string; labelSelector?: string } | undefined {
  const { name, signerName, labelSelector } = source;
  if (name) return { fieldSelector: `metadata.name=${name}` };
  return labelSelector && { fieldSelector: `spec.signerName=${signerName}`, labelSelector: spelled(labelSelector) };
}

function spelled({ matchLabels = {}, matchExpressions = [] }: LabelSelector): string {
  const rules = matchExpressions.map(({ key, operator, values = [] }) => {
    if (operator === "Exists") return key;
    return operator === "DoesNotExist" ? `!${key}` : `${key} ${operator.toLowerCase()} (${values.join(",")})`;
  });
  return [...Object.entries(matchLabels).map(([key, value]) => `${key}=${value}`), ...rules].join(",");
}

/** Each certificate once, without the text between them, in an order that does not depend on the bundles'. */
export function mergedAnchors(bundles: readonly string[]): string {
  const blocks = bundles.flatMap((text) => [...text.matchAll(/-----BEGIN CERTIFICATE-----([^-]+)-----END/g)]);
  const bodies = new Set(blocks.map(([, body = ""]) => body.replace(/\s/g, "")));
  return [...bodies]
    .sort()
    .map((body) => `-----BEGIN CERTIFICATE-----\n${body.replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`)
    .join("");
}
