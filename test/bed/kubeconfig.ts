import { writeFileSync } from "node:fs";
import { stringify } from "yaml";

export interface Access {
  readonly server: string;
  readonly ca: Buffer;
  readonly credential: { readonly cert: Buffer; readonly key: Buffer } | { readonly token: string };
}

export function writeKubeconfig(file: string, name: string, { server, ca, credential }: Access): void {
  const user =
    "token" in credential
      ? credential
      : {
          "client-certificate-data": credential.cert.toString("base64"),
          "client-key-data": credential.key.toString("base64"),
        };
  const config = {
    apiVersion: "v1",
    kind: "Config",
    "current-context": name,
    contexts: [{ name, context: { cluster: name, user: name } }],
    clusters: [{ name, cluster: { server, "certificate-authority-data": ca.toString("base64") } }],
    users: [{ name, user }],
  };
  writeFileSync(file, stringify(config, { lineWidth: 0 }), { mode: 0o600 });
}
