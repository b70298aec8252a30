import { basename, dirname, resolve } from "node:path";
import { isLoopback } from "../../util/addresses.ts";
import { decodeText } from "../../util/text-file.ts";
import type { YamlFields } from "../../util/yaml-fields.ts";
import type {
  ClusterConfig,
  ExecConfig,
  Impersonation,
  KeyPairSource,
  Material,
  OidcConfig,
} from "./cluster-config.ts";
import type { Context, Entry } from "./kubeconfig-context.ts";
import { checkProxyUrl, proxyFromEnvironment } from "./proxy.ts";

const EXEC_VERSIONS = ["client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1"];
const EXEC_EXTENSION = "client.authentication.k8s.io/exec";

type Identity = Pick<ClusterConfig, "keyPair" | "token" | "basicAuth" | "exec" | "oidc">;

/** Validates a context's cluster and user entries, and turns them into a ClusterConfig. Opens none of the files that they name. */
export function interpretContext(context: Context, origin: string, env: NodeJS.ProcessEnv): ClusterConfig {
  const { cluster, user } = context;
  const { fields } = cluster;
  const ca = pemMaterial(cluster, "certificate-authority");
  const insecureSkipTlsVerify = fields.flag("insecure-skip-tls-verify");
  if (ca && insecureSkipTlsVerify) {
    throw fields.error("insecure-skip-tls-verify", "contradicts the certificate authority; remove one of the two");
  }

  const identity = user ? identityOf(user, cluster) : {};
  const hasIdentity = Object.values(identity).some(Boolean);
  const server = serverUrl(fields, ca || insecureSkipTlsVerify || hasIdentity ? "https" : "http");
  if (hasIdentity && server.protocol === "http:" && !isLoopback(server)) {
    throw fields.error("server", "is plain HTTP, which would expose the credential; use https:// or remove the user");
  }

  const proxyUrl = fields.text("proxy-url");
  return {
    server: server.origin + server.pathname.replace(/\/+$/, ""),
    namespace: context.namespace,
    proxyUrl: proxyUrl ? checkProxyUrl(proxyUrl, fields.label("proxy-url")) : proxyFromEnvironment(server, env),
    origin,
    context: context.name,
    ca,
    tlsServerName: fields.text("tls-server-name"),
    insecureSkipTlsVerify,
    ...identity,
    impersonate: user && impersonationOf(user.fields),
  };
}

function serverUrl(cluster: YamlFields, defaultScheme: string): URL {
  const written = cluster.requiredText("server").trim();
  const text = /^[a-z][a-z\d+.-]*:\//i.test(written) ? written : `${defaultScheme}://${written}`;
  if (!/^https?:\/\/\S+$/i.test(text) || !URL.canParse(text)) {
    throw cluster.error("server", "is not an HTTP URL; write https://HOST:PORT");
  }
  const url = new URL(text);
  if (url.username || url.password) throw cluster.error("server", "has a user name in it; move that to the user entry");
  return url;
}

function identityOf(user: Entry, cluster: Entry): Identity {
  const { fields } = user;
  const keyPair = keyPairOf(user);
  const { token, oidc } = bearerOf(user);
  const [username = "", password = ""] = [fields.text("username"), fields.text("password")];
  const basicAuth = username || password ? { username, password } : undefined;
  if ((token || oidc) && basicAuth)
    throw fields.error("username", "cannot be used with a token; remove one of the two");
  // As in client-go, any other credential takes the plug-in's place.
  if (keyPair || token || oidc || basicAuth) return { keyPair, token, oidc, basicAuth };
  return fields.has("exec") ? { exec: execOf(user, cluster) } : {};
}

function keyPairOf(user: Entry): KeyPairSource | undefined {
  const cert = pemMaterial(user, "client-certificate");
  const key = pemMaterial(user, "client-key");
  if (cert && key) return { cert, key };
  if (!cert && !key) return undefined;
  const missing = cert ? "client-key" : "client-certificate";
  throw user.fields.error(missing, `is missing, and a certificate and key go together; add it or ${missing}-data`);
}

function bearerOf(user: Entry): Pick<Identity, "token" | "oidc"> {
  const { fields, file } = user;
  // The file comes first, because it is the one that gets renewed.
  const tokenFile = fileMaterial(user, "tokenFile", "token");
  if (tokenFile) return { token: tokenFile };
  if (fields.has("token")) return { token: { text: fields.requiredText("token") } };
  if (!fields.has("auth-provider")) return {};

  const provider = fields.mapping("auth-provider");
  if (provider.text("name") === "oidc") {
    const config = provider.mapping("config");
    const idToken = config.text("id-token");
    // An untrusted kubeconfig is never refreshed: it could name any host as the issuer, and that host any other.
    const oidc = file === undefined ? undefined : oidcOf(config, file, user.name ?? "");
    if (idToken || oidc) return { token: idToken ? { text: idToken } : undefined, oidc };
  }
  throw fields.error("auth-provider", "is supported only as oidc with an id-token; use an exec plug-in or a token");
}

/** Undefined if a field that a refresh needs is missing. */
function oidcOf(fields: YamlFields, file: string, user: string): OidcConfig | undefined {
  const [issuerUrl, clientId, refreshToken] = ["idp-issuer-url", "client-id", "refresh-token"].map((key) =>
    fields.text(key),
  );
  if (!issuerUrl || !clientId || !refreshToken) return undefined;
  const issuerCa = pemMaterial({ fields, file }, "idp-certificate-authority");
  const [clientSecret, idToken] = [fields.text("client-secret"), fields.text("id-token")];
  return { issuerUrl, issuerCa, clientId, clientSecret, idToken, refreshToken, file, user };
}

function execOf({ fields, file }: Entry, cluster: Entry): ExecConfig {
  const exec = fields.mapping("exec");
  const apiVersion = exec.text("apiVersion") ?? "";
  if (!EXEC_VERSIONS.includes(apiVersion)) {
    throw exec.error("apiVersion", `is not a supported version; use ${EXEC_VERSIONS.join(" or ")}`);
  }
  if (exec.text("interactiveMode") === "Always") {
    throw exec.error("interactiveMode", "is Always, but nobody is there to answer; use IfAvailable or Never");
  }
  const command = exec.requiredText("command");
  const variables = exec.mappings("env").map((item) => [item.requiredText("name"), item.text("value") ?? ""] as const);
  const extension = cluster.fields.mappings("extensions").find((item) => item.text("name") === EXEC_EXTENSION);
  return {
    apiVersion,
    // A bare name is looked up in PATH.
    command: file === undefined || basename(command) === command ? command : resolve(dirname(file), command),
    args: exec.texts("args"),
    env: Object.fromEntries(variables),
    installHint: exec.text("installHint"),
    provideClusterInfo: exec.flag("provideClusterInfo"),
    clusterExtension: extension?.raw("extension"),
  };
}

function impersonationOf(fields: YamlFields): Impersonation | undefined {
  const user = fields.text("as");
  const uid = fields.text("as-uid");
  const groups = fields.texts("as-groups");
  const extraFields = fields.mapping("as-user-extra");
  const extra = Object.fromEntries(extraFields.keys().map((key) => [key, extraFields.texts(key)]));
  const details = [uid ?? [], groups, Object.values(extra)].flat(2);
  if (user === undefined) {
    if (details.length === 0) return undefined;
    throw fields.error("as", "is missing, and as-uid, as-groups and as-user-extra need it; name the user to act as");
  }
  if (/\p{Cc}/u.test(user + details.join(""))) {
    throw fields.error("as", "or a field that goes with it has a control character; keep each value on one line");
  }
  return { user, uid, groups, extra };
}

function pemMaterial(entry: Entry, key: string): Material | undefined {
  const dataKey = `${key}-data`;
  const file = fileMaterial(entry, key, dataKey);
  const data = entry.fields.text(dataKey)?.replace(/\s/g, "");
  if (data === undefined) return file;
  if (file) throw entry.fields.error(key, `and ${dataKey} are both set; remove one of the two`);
  if (data === "DATA+OMITTED" || data === "REDACTED") {
    throw entry.fields.error(dataKey, 'was blanked out by kubectl; export it with "kubectl config view --raw"');
  }
  if (!/^[A-Za-z\d+/]+={0,2}$/.test(data)) {
    throw entry.fields.error(dataKey, 'is not base64; encode the PEM file with "base64 -w0"');
  }
  return { text: decodeText(Buffer.from(data, "base64")) };
}

function fileMaterial({ fields, file }: Entry, key: string, inlineKey: string): Material | undefined {
  const path = fields.text(key);
  if (path === undefined) return undefined;
  if (file === undefined) {
    throw fields.error(key, `names a local file, which a kubeconfig from a Secret may not; use ${inlineKey}`);
  }
  // The message about a missing file would quote it.
  if (/-----BEGIN|^LS0tLS1CRUdJT|^eyJ[\w-]+\.[\w-]+\./.test(path)) {
    throw fields.error(key, `holds the content instead of a path; use ${inlineKey}`);
  }
  return { path: resolve(dirname(file), path) };
}
