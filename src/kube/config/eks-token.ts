import { createHash, createHmac } from "node:crypto";
import type { EksIdentity } from "./cluster-config.ts";

/** EKS accepts a token for 15 minutes from its date, whatever X-Amz-Expires says. The rest is for clocks that differ. */
const RENEWAL_MS = 5 * 60_000;
const ALGORITHM = "AWS4-HMAC-SHA256";
const SIGNED_HEADERS = "host;x-k8s-aws-id";

/**
 * A bearer token for EKS: a presigned STS GetCallerIdentity URL, which the cluster calls to learn who signed it.
 * Nothing is sent from here. It stays the same between renewals, so that the credential does too.
 */
export function eksToken({ accessKeyId, secretAccessKey, region, clusterName }: EksIdentity, now: number): string {
  const time = new Date(now - (now % RENEWAL_MS)).toISOString().replace(/[-:]|\.\d+/g, "");
  const host = `sts.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  const scope = [time.slice(0, 8), region, "sts", "aws4_request"];
  // The signature covers the parameters in this, their sorted, order.
  const query = new URLSearchParams({
    Action: "GetCallerIdentity",
    Version: "2011-06-15",
    "X-Amz-Algorithm": ALGORITHM,
    "X-Amz-Credential": [accessKeyId, ...scope].join("/"),
    "X-Amz-Date": time,
    "X-Amz-Expires": "60",
    "X-Amz-SignedHeaders": SIGNED_HEADERS,
  }).toString();

  const headers = `host:${host}\nx-k8s-aws-id:${clusterName}\n`;
  const request = ["GET", "/", query, headers, SIGNED_HEADERS, sha256("")].join("\n");
  const key = scope.reduce(hmac, Buffer.from(`AWS4${secretAccessKey}`));
  const signature = hmac(key, [ALGORITHM, time, scope.join("/"), sha256(request)].join("\n")).toString("hex");
  return `k8s-aws-v1.${Buffer.from(`https://${host}/?${query}&X-Amz-Signature=${signature}`).toString("base64url")}`;
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}
