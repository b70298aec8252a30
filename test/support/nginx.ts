import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { attempt } from "../bed/commands.ts";
import { nginxPath } from "../bed/nginx.ts";
import { freePort } from "../bed/ports.ts";
import { afterTest } from "./after-test.ts";
import type { Cluster } from "./cluster.ts";
import { eventually, Hopeless } from "./eventually.ts";
import { scratchFiles } from "./scratch-files.ts";

const prefix = "nginx.ingress.kubernetes.io";

/** A Secret's data as text. */
export async function filesIn(namespace: Cluster, name: string): Promise<Record<string, string>> {
  const { data } = await namespace.waitFor("secrets", name);
  return Object.fromEntries(Object.keys(data).map((key) => [key, Buffer.from(data[key], "base64").toString()]));
}

/**
 * Runs nginx on loopback for the current test, with the Secrets that an Ingress names as they are now. Returns a
 * function that sends it one request with curl, presenting `client.crt` and trusting `ca.crt` if they are given.
 */
export async function serveIngress(namespace: Cluster, name: string) {
  const { metadata, spec } = await namespace.waitFor("ingresses", name);
  const [{ hosts, secretName }] = spec.tls;
  const [trustNamespace, trustName] = metadata.annotations[`${prefix}/auth-tls-secret`].split("/");
  const port = await freePort();
  const path = scratchFiles({
    ...(await filesIn(namespace, secretName)),
    "trusted.crt": (await filesIn(namespace.in(trustNamespace), trustName))["ca.crt"],
    "nginx.conf": `
      daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
      http {
        access_log off;
        ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path temp;`).join(" ")}
        server {
          listen 127.0.0.1:${port} ssl;
          ssl_protocols TLSv1.2 TLSv1.3;
          ssl_certificate tls.crt;
          ssl_certificate_key tls.key;
          ssl_client_certificate trusted.crt;
          ssl_verify_client ${metadata.annotations[`${prefix}/auth-tls-verify-client`]};
          location / { return 200 "welcome, $ssl_client_s_dn"; }
        }
      }`,
  });
  const nginx = spawn(nginxPath(), ["-e", "stderr", "-p", path(""), "-c", path("nginx.conf")]);
  let log = "";
  nginx.stderr.on("data", (chunk) => (log += chunk));
  const ended = once(nginx, "close");
  afterTest(async () => {
    nginx.kill("SIGKILL");
    await ended;
  });
  // It writes this file once it listens.
  await eventually(() => {
    if (nginx.exitCode !== null) throw new Hopeless(`nginx exited: ${log}`);
    return existsSync(path("nginx.pid"));
  });

  return async (files: Record<string, string>, host: string = hosts[0]) => {
    const command = [
      "curl",
      ...["--disable", "--noproxy", "*", "--silent", "--show-error"],
      ...(files["client.crt"] ? ["--key", "client.key", "--cert", "client.crt"] : []),
      ...[`https://${host}:${port}/`, "--resolve", `${host}:${port}:127.0.0.1`],
      ...(files["ca.crt"] ? ["--cacert", "ca.crt"] : ["-k"]),
    ] as const;
    const { stdout, stderr } = await attempt(command, { cwd: scratchFiles(files)("") });
    return stdout + stderr;
  };
}
