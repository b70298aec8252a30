import { contextsIn, selectContext, type ContextNames } from "../../kube/config/kubeconfig-context.ts";
import { interpretContext } from "../../kube/config/kubeconfig-entries.ts";
import { readKubeconfig } from "../../kube/config/kubeconfig.ts";
import { loadCa, loadKeyPair, loadToken } from "../../kube/config/material.ts";
import { omit } from "../../kube/objects.ts";
import { InputError } from "../../util/errors.ts";

export type Fields = Record<string, unknown>;

/** One context with all that it refers to, and no path of this machine. It holds secrets: never print it. */
export interface PortableContext {
  readonly names: ContextNames;
  readonly server: string;
  readonly plugin: string | undefined;
  readonly cluster: Fields;
  readonly user: Fields;
}

const fileFields = ["certificate-authority", "client-certificate", "client-key", "tokenFile"];

export function portableContext(path: string, name: string | undefined): PortableContext {
  const files = readKubeconfig(path);
  const known = contextsIn(files);
  const names = known.find(({ context }) => context === name);
  if (!names) {
    const problem = name ? `${path} has no context ${JSON.stringify(name)}` : "--target-context is required";
    throw new InputError(`${problem}; ${name ? "it" : path} has ${contextList(known)}`);
  }
  const context = selectContext(files, path, names.context);
  const { server, ca, keyPair, token, basicAuth, exec } = interpretContext(context, path, {});
  if (!context.user || !(keyPair ?? token ?? basicAuth ?? exec))
    throw new InputError(
      `${path}: context ${JSON.stringify(name)} has no credential; give it a certificate or a token`,
    );

  const encoded = (text: string): string => Buffer.from(text).toString("base64");
  const pair = keyPair && loadKeyPair(keyPair, path);
  return {
    names,
    server,
    plugin: exec?.command,
    cluster: {
      ...omit(context.cluster.fields.all(), (key) => fileFields.includes(key)),
      server,
      ...(ca && { "certificate-authority-data": encoded(loadCa(ca, path)) }),
    },
    user: {
      ...omit(context.user.fields.all(), (key) => fileFields.includes(key)),
      ...(pair && { "client-certificate-data": encoded(pair.cert), "client-key-data": encoded(pair.key) }),
      ...(token && { token: loadToken(token, path) }),
    },
  };
}

export function contextList(contexts: readonly ContextNames[]): string {
  return contexts.map(({ context }) => JSON.stringify(context)).join(", ") || "no contexts";
}
