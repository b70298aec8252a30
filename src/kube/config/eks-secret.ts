import { InputError } from "../../util/errors.ts";
import { decodeText } from "../../util/text-file.ts";
import { YamlFields } from "../../util/yaml-fields.ts";
import type { Secret } from "../types.ts";
import type { ClusterConfig, EksIdentity } from "./cluster-config.ts";
import { selectContext } from "./kubeconfig-context.ts";
import { interpretContext } from "./kubeconfig-entries.ts";
import { loadCa } from "./material.ts";

/** The IAM user that Liqo puts beside the kubeconfig of a provider on EKS. */
export function eksIdentityIn({ data = {} }: Secret, origin: string): EksIdentity | undefined {
  if (data.awsAccessKeyID === undefined) return undefined;
  const read = (key: string, form: RegExp): string => {
    const value = decodeText(Buffer.from(data[key] ?? "", "base64")).trim();
    if (form.test(value)) return value;
    throw new InputError(`${origin} has AWS keys, but "${key}" is ${value ? "malformed" : "missing or empty"}; set it`);
  };
  return {
    accessKeyId: read("awsAccessKeyID", /^\w+$/),
    secretAccessKey: read("awsSecretAccessKey", /^\S+$/),
    region: read("awsRegion", /^[a-z]+(-[a-z\d]+)+$/),
    clusterName: read("awsEksClusterID", /^\S+$/),
  };
}

/**
 * Takes only the cluster from the kubeconfig. Liqo's is not valid as it stands: its user has a key with no certificate,
 * and its certificate authority is base64 twice over.
 */
export function eksConfig(kubeconfig: Uint8Array, eks: EksIdentity, origin: string): ClusterConfig {
  const context = selectContext([{ fields: YamlFields.parse(decodeText(kubeconfig), origin) }], origin);
  const config = interpretContext({ ...context, user: undefined }, origin, process.env);
  if (!config.server.startsWith("https:")) {
    throw context.cluster.fields.error("server", "is plain HTTP, which would expose the credential; use https://");
  }
  if (!config.ca || !("text" in config.ca)) return { ...config, eks };
  const { text } = config.ca;
  const ca = { text: text.includes("-----BEGIN") ? text : Buffer.from(text, "base64").toString() };
  loadCa(ca, origin);
  return { ...config, ca, eks };
}
