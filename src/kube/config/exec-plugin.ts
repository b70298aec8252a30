import { execFile, type ExecFileException } from "node:child_process";
import type { ClusterConfig, ExecConfig } from "./cluster-config.ts";
import { loadKeyPair, loadToken, type IssuedCredential } from "./material.ts";

const TIMEOUT_MS = 30_000;
const MAX_DETAIL_LENGTH = 300;

/** All that one run of a credential plug-in depends on. */
export interface PluginCall {
  readonly exec: ExecConfig;
  readonly origin: string;
  /** The value of KUBERNETES_EXEC_INFO. */
  readonly info: string;
}

export function pluginCall(exec: ExecConfig, config: ClusterConfig, ca: string | undefined): PluginCall {
  const cluster = {
    server: config.server,
    "tls-server-name": config.tlsServerName,
    "insecure-skip-tls-verify": config.insecureSkipTlsVerify || undefined,
    "certificate-authority-data": ca && Buffer.from(ca).toString("base64"),
    "proxy-url": config.proxyUrl,
    config: exec.clusterExtension,
  };
  const spec = { interactive: false, ...(exec.provideClusterInfo && { cluster }) };
  const info = JSON.stringify({ apiVersion: exec.apiVersion, kind: "ExecCredential", spec });
  return { exec, origin: config.origin, info };
}

/** Runs a client-go credential plug-in once. Errors never quote its arguments or its standard output. */
export async function runPlugin(call: PluginCall, timeoutMs: number = TIMEOUT_MS): Promise<IssuedCredential> {
  const { exec, origin, info } = call;
  const plugin = `${origin}: credential plug-in ${JSON.stringify(exec.command)}`;
  const output = await new Promise<string>((resolve, reject) => {
    const env = { ...process.env, ...exec.env, KUBERNETES_EXEC_INFO: info };
    const options = { env, timeout: timeoutMs, killSignal: "SIGKILL" } as const;
    const child = execFile(exec.command, exec.args, options, (error, stdout, stderr) => {
      if (error) reject(new Error(`${plugin} ${describeFailure(error, stderr, exec, timeoutMs)}`));
      else resolve(stdout);
    });
    // A plug-in that prompts should fail at once, not wait for an answer.
    child.stdin?.end();
  });
  return parseOutput(output, exec.apiVersion, plugin);
}

function describeFailure(error: ExecFileException, stderr: string, exec: ExecConfig, timeoutMs: number): string {
  if (error.code === "ENOENT")
    return `was not found; ${oneLine(exec.installHint ?? "install it, or correct the path")}`;
  if (error.code === "ERR_CHILD_PROCESS_STDIO_MAXBUFFER") return "printed too much; check that it is the right command";
  if (typeof error.code === "string") return `could not be started (${error.code}); check that it is executable`;

  const ending = error.signal ? `was ended by ${error.signal}` : `exited with code ${error.code}`;
  const outcome = error.killed ? `gave no answer in ${timeoutMs / 1000} s` : ending;
  const lastLine = oneLine(stderr.trim().split("\n").at(-1) ?? "");
  return lastLine ? `${outcome}: ${lastLine}` : `${outcome}; run it by hand to see why`;
}

function oneLine(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, MAX_DETAIL_LENGTH);
}

interface ExecCredential {
  readonly apiVersion?: unknown;
  readonly kind?: unknown;
  readonly status?: Readonly<Record<string, unknown>> | null;
}

function parseOutput(output: string, apiVersion: string, plugin: string): IssuedCredential {
  const refuse = (fault: string): Error => new Error(`${plugin} ${fault}; check the user's exec entry`);
  let answer: ExecCredential | null;
  try {
    answer = JSON.parse(output.trim()) as ExecCredential | null;
  } catch {
    throw refuse("printed something other than JSON");
  }
  if (answer?.kind !== "ExecCredential" || answer.apiVersion !== apiVersion) {
    throw refuse(`did not print an ExecCredential of ${apiVersion}`);
  }

  const [token, cert, key, expiry] = ["token", "clientCertificateData", "clientKeyData", "expirationTimestamp"]
    .map((field) => answer.status?.[field])
    .map((value) => (typeof value === "string" ? value : ""));
  if (!cert !== !key) throw refuse("gave only one of a certificate and its key");
  if (!token && !cert) throw refuse("gave neither a token nor a certificate");
  const expiresAt = expiry ? Date.parse(expiry) : Infinity;
  if (Number.isNaN(expiresAt)) throw refuse("gave an expirationTimestamp that is not a time");
  return {
    token: token ? loadToken({ text: token }, plugin) : undefined,
    keyPair: cert && key ? loadKeyPair({ cert: { text: cert }, key: { text: key } }, plugin) : undefined,
    expiresAt,
  };
}
