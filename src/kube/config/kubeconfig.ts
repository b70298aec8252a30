import { existsSync, statSync } from "node:fs";
import { isIPv6 } from "node:net";
import { delimiter, join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { InputError } from "../../util/errors.ts";
import { decodeText, readTextFile } from "../../util/text-file.ts";
import { YamlFields } from "../../util/yaml-fields.ts";
import type { ClusterConfig } from "./cluster-config.ts";
import { checkUntrustedExec } from "./exec-policy.ts";
import {
  contextsIn,
  selectContext,
  type ContextNames,
  type KubeconfigFile,
  type Overrides,
} from "./kubeconfig-context.ts";
import { interpretContext } from "./kubeconfig-entries.ts";
import { KUBECONFIG_LIMIT_BYTES, loadCa, loadKeyPair, loadToken } from "./material.ts";
import { proxyFromEnvironment } from "./proxy.ts";

export type { ClusterConfig } from "./cluster-config.ts";

const SERVICE_ACCOUNT_DIRECTORY = "/var/run/secrets/kubernetes.io/serviceaccount";

/** Loads a kubeconfig, or a list of them written as in KUBECONFIG, and checks all that the context refers to. */
export function loadKubeconfig(path: string, context?: string, overrides?: Overrides): ClusterConfig {
  return validateMaterial(
    interpretContext(selectContext(readKubeconfig(path), path, context, overrides), path, process.env),
  );
}

/** The files of a kubeconfig, as they are written. */
export function readKubeconfig(path: string): KubeconfigFile[] {
  // A common mistake with KUBECONFIG. The message about a missing file would quote the credentials.
  if (/\n|^\s*\{.*"clusters"|^YXBpVmVyc2lvbj/.test(path)) {
    throw new InputError("a kubeconfig's content was given in place of its path; save it to a file and name that");
  }
  return filesIn(path).map((file) => ({
    fields: YamlFields.parse(readTextFile(file, "kubeconfig", KUBECONFIG_LIMIT_BYTES), file),
    file: resolve(file),
  }));
}

/** Parses a kubeconfig that someone else may have written. It can read no local file, and run only what is allowed. */
export function parseUntrustedKubeconfig(
  bytes: Uint8Array,
  origin: string,
  allowedCommands: readonly string[],
): ClusterConfig {
  return untrustedContext({ fields: YamlFields.parse(decodeText(bytes), origin) }, origin, allowedCommands);
}

export interface ParsedContext extends ContextNames {
  readonly config: ClusterConfig | InputError;
}

/** Like `parseUntrustedKubeconfig`, for every context. An invalid context gives its error, and does not affect the others. */
export function parseUntrustedContexts(
  bytes: Uint8Array,
  origin: string,
  allowedCommands: readonly string[],
): ParsedContext[] {
  const file = { fields: YamlFields.parse(decodeText(bytes), origin) };
  return contextsIn([file]).map((names) => {
    try {
      return { ...names, config: untrustedContext(file, origin, allowedCommands, names.context) };
    } catch (error) {
      if (error instanceof InputError) return { ...names, config: error };
      throw error;
    }
  });
}

function untrustedContext(
  file: KubeconfigFile,
  origin: string,
  allowedCommands: readonly string[],
  context?: string,
): ClusterConfig {
  const config = interpretContext(selectContext([file], origin, context), origin, process.env);
  if (config.exec) checkUntrustedExec(config.exec, origin, allowedCommands);
  return validateMaterial(config);
}

/** The pod's service account, or undefined outside a cluster. */
export function inClusterConfig(
  env: NodeJS.ProcessEnv = process.env,
  directory: string = SERVICE_ACCOUNT_DIRECTORY,
): ClusterConfig | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  if (!host || !port) return undefined;

  const origin = "the pod's service account";
  const server = `https://${isIPv6(host) ? `[${host}]` : host}:${port}`;
  if (!URL.canParse(server)) {
    throw new InputError(`${JSON.stringify(server)} is not a URL; check KUBERNETES_SERVICE_HOST and its _PORT`);
  }
  const [tokenPath, namespacePath] = [join(directory, "token"), join(directory, "namespace")];
  if (!existsSync(tokenPath)) {
    throw new InputError(
      `${origin} has no token in ${directory}; set automountServiceAccountToken, or give a kubeconfig`,
    );
  }
  return validateMaterial({
    server,
    namespace: existsSync(namespacePath) ? readTextFile(namespacePath, "namespace file").trim() : undefined,
    proxyUrl: proxyFromEnvironment(new URL(server), env),
    origin,
    ca: { path: join(directory, "ca.crt") },
    token: { path: tokenPath },
  });
}

/** Loads a kubeconfig now, and returns a cheap function that gives its latest good state. */
export function kubeconfigSource(path: string, context?: string): () => ClusterConfig {
  let loadedVersion = fileVersions(path);
  let config = loadKubeconfig(path, context);

  return () => {
    try {
      const version = fileVersions(path);
      if (version === loadedVersion) return config;
      const next = context ? loadKubeconfig(path, context) : reloadSameCluster(path, config);
      if (!isDeepStrictEqual(next, config)) config = next;
      loadedVersion = version;
    } catch (error) {
      // Most likely caught half written, so the next call tries again.
      if (!(error instanceof InputError)) throw error;
    }
    return config;
  };
}

/** The first cluster's server. The kubeconfig in kube-public/cluster-info has that and no context. */
export function publishedServer(kubeconfigText: string): string | undefined {
  try {
    return YamlFields.parse(kubeconfigText, "cluster-info").mappings("clusters")[0]?.mapping("cluster").text("server");
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

// "kubectl config use-context" must not move a running process to another cluster.
function reloadSameCluster(path: string, previous: ClusterConfig): ClusterConfig {
  try {
    return loadKubeconfig(path, previous.context);
  } catch (error) {
    // A reissued kubeconfig may have another name for the context.
    const renamed = loadKubeconfig(path);
    if (renamed.server === previous.server) return renamed;
    throw error;
  }
}

// As in kubectl, a list may name files that do not exist. If none does, the first is the one reported.
function filesIn(list: string): string[] {
  if (existsSync(list)) return [list];
  const named = list.split(delimiter).filter(Boolean);
  const present = named.filter((file) => existsSync(file));
  return present.length > 0 ? present : [named[0] ?? list];
}

function fileVersions(list: string): string {
  return filesIn(list).map(fileVersion).join();
}

function fileVersion(path: string): string {
  try {
    const stats = statSync(path);
    // A pipe can be read only once.
    return stats.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : "not a file";
  } catch {
    return "missing";
  }
}

function validateMaterial(config: ClusterConfig): ClusterConfig {
  if (config.ca) loadCa(config.ca, config.origin);
  if (config.keyPair) loadKeyPair(config.keyPair, config.origin);
  if (config.token) loadToken(config.token, config.origin);
  return config;
}
