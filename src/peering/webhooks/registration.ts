import { randomBytes, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { names } from "../../api/peering-names.ts";
import type { Hook } from "../../kube/admission.ts";
import type { Client } from "../../kube/client.ts";
import type { KeyPair } from "../../kube/config/material.ts";
import { ensure, fieldManager, madeByUs, uncached } from "../../kube/ensure.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { mutatingWebhooks, secrets, validatingWebhooks } from "../../kube/resources.ts";
import type { Secret } from "../../kube/types.ts";
import { hostOf } from "../../util/addresses.ts";
import { selfSigned } from "../../util/certificates/x509.ts";
import { encoded, secretText } from "../peers.ts";

export type Endpoint = { readonly url: string } | { readonly service: string };

export interface WebhookIdentity {
  readonly pair: KeyPair;
  readonly secretPath: string;
}

const yearMs = 365 * 24 * 3600 * 1000;

/** Reads or creates the self-signed certificate that all replicas share. A start in its last year replaces it. */
export async function webhookIdentity(client: Client, namespace: string, endpoint: Endpoint): Promise<WebhookIdentity> {
  const host = "url" in endpoint ? hostOf(new URL(endpoint.url)) : `${endpoint.service}.${namespace}.svc`;
  const ref = { namespace, name: names.webhookSecret };
  for (;;) {
    const stored = await client.get(secrets, ref);
    const usable = stored && identityIn(stored, host);
    if (usable) return usable;
    const { cert, key } = selfSigned(
      { commonName: "twinlet-webhook", organization: "twinlet", hosts: [host] },
      new Date(Date.now() - 3600_000),
      new Date(Date.now() + 10 * yearMs),
    );
    const data = {
      "tls.crt": encoded(cert),
      "tls.key": encoded(key),
      path: encoded(`/${randomBytes(16).toString("hex")}`),
    };
    const secret = { metadata: { ...ref, labels: madeByUs }, data };
    // On a conflict another replica has stored its certificate, and the next round reads that.
    await ignoreStatus(client.apply(secrets, secret, fieldManager, stored?.metadata.resourceVersion), 409);
  }
}

function identityIn(secret: Secret, host: string): WebhookIdentity | undefined {
  const [cert, key, secretPath] = ["tls.crt", "tls.key", "path"].map((name) => secretText(secret, name));
  if (!cert || !key || !secretPath) return undefined;
  try {
    const parsed = new X509Certificate(cert);
    const fits = isIP(host) ? parsed.checkIP(host) : parsed.checkHost(host);
    return fits && Date.parse(parsed.validTo) > Date.now() + yearMs ? { pair: { cert, key }, secretPath } : undefined;
  } catch {
    return undefined;
  }
}

export async function registerWebhooks(
  client: Client,
  hooks: readonly Hook[],
  namespace: string,
  endpoint: Endpoint,
  { pair, secretPath }: WebhookIdentity,
): Promise<void> {
  const entry = (hook: Hook): object => {
    const path = `${secretPath}/${hook.name}`;
    const target =
      "url" in endpoint ? { url: endpoint.url + path } : { service: { namespace, name: endpoint.service, path } };
    return {
      name: `${hook.name}.twinlet.dev`,
      clientConfig: { ...target, caBundle: encoded(pair.cert) },
      admissionReviewVersions: ["v1"],
      sideEffects: "NoneOnDryRun",
      failurePolicy: hook.failsOpen ? "Ignore" : "Fail",
      timeoutSeconds: 15,
      namespaceSelector: hook.namespaces,
      objectSelector: hook.objects,
      matchConditions: hook.condition && [{ name: "applies", expression: hook.condition }],
      rules: hook.resources.map(({ apiVersion, plural }) => ({
        apiGroups: [apiVersion.includes("/") ? apiVersion.split("/")[0] : ""],
        apiVersions: [apiVersion.split("/").at(-1)],
        resources: [plural, ...(hook.subresources ?? []).map((subresource) => `${plural}/${subresource}`)],
        operations: hook.operations ?? ["CREATE", "UPDATE"],
      })),
    };
  };
  for (const configurations of [mutatingWebhooks, validatingWebhooks]) {
    const mutates = configurations === mutatingWebhooks;
    const wanted = {
      metadata: { name: names.webhooks, labels: madeByUs },
      webhooks: hooks.filter((hook) => "mutate" in hook === mutates).map(entry),
    };
    // Another replica that starts at the same moment writes the same.
    await ignoreStatus(ensure(uncached(client, configurations), wanted), 409);
  }
}
