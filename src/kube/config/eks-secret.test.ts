import { afterEach, expect, test, vi } from "vitest";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { Credentials } from "./credentials.ts";
import { kubeconfigIn } from "./secret-kubeconfig.ts";

const { cert, key } = await aKeyPair("eks");
const server = "https://127.0.0.1:6443";
const aws = {
  awsAccessKeyID: "AKIDEXAMPLE",
  awsSecretAccessKey: "not/a+real/key",
  awsRegion: "eu-west-1",
  awsEksClusterID: "gpu-farm",
};

function configOf(keys = {}, cluster = {}) {
  const kubeconfig = JSON.stringify({
    "current-context": "c",
    contexts: [{ name: "c", context: { cluster: "c", user: "u" } }],
    clusters: [{ name: "c", cluster: { server, "certificate-authority-data": btoa(btoa(cert)), ...cluster } }],
    users: [{ name: "u", user: { "client-key-data": btoa(key) } }],
  });
  const data = Object.fromEntries(Object.entries({ kubeconfig, ...aws, ...keys }).map(([k, v]) => [k, btoa(v)]));
  return kubeconfigIn({ namespace: "tenant", name: "farm" }, { metadata: { name: "farm" }, data }, []);
}

function startAt(time: string, config = configOf()) {
  vi.useFakeTimers({ toFake: ["Date", "performance"], now: new Date(time) });
  return new Credentials(() => config);
}

async function signedUrl(credentials) {
  const [, encoded] = /^Bearer k8s-aws-v1\.([\w-]+)$/.exec((await credentials.get()).headers.authorization)!;
  return Buffer.from(encoded, "base64url").toString();
}

afterEach(() => void vi.useRealTimers());

// The URLs are those of botocore 1.45's generate_presigned_url for the same key, cluster and time.
test.for([
  ["eu-west-1", "amazonaws.com", "8d99a7b4d524ce89999eec1c8e0949003c14b0f7a3410607e9a5f2dd3771997d"],
  ["cn-north-1", "amazonaws.com.cn", "90805c1973d48488b8797d4b19feb75ba22cff1acc1a5c4ab1d78af384d92a6b"],
])("the token for %s is a presigned STS URL", async ([awsRegion, domain, signature]) => {
  expect(await signedUrl(startAt("2026-03-01T23:55:00Z", configOf({ awsRegion })))).toBe(
    `https://sts.${awsRegion}.${domain}/?Action=GetCallerIdentity&Version=2011-06-15&X-Amz-Algorithm=AWS4-HMAC-SHA256` +
      `&X-Amz-Credential=AKIDEXAMPLE%2F20260301%2F${awsRegion}%2Fsts%2Faws4_request&X-Amz-Date=20260301T235500Z` +
      `&X-Amz-Expires=60&X-Amz-SignedHeaders=host%3Bx-k8s-aws-id&X-Amz-Signature=${signature}`,
  );
});

test("the token is kept for five minutes and then renewed", async () => {
  const credentials = startAt("2026-03-01T23:55:00Z");
  const first = await credentials.get();
  vi.advanceTimersByTime(290_000);
  expect(await credentials.get()).toBe(first);
  vi.advanceTimersByTime(10_000);
  expect(await signedUrl(credentials)).toMatch(/%2F20260302%2F.*&X-Amz-Date=20260302T000000Z&/);
});

test.for([
  ["once", btoa(cert)],
  ["twice", btoa(btoa(cert))],
])("a certificate authority encoded %s is used, and the user's lone key is not", async ([, ca]) => {
  const { tls } = await new Credentials(() => configOf({}, { "certificate-authority-data": ca })).get();
  expect(tls).toEqual({ ca: cert, rejectUnauthorized: true });
});

test.for([
  { keys: { awsSecretAccessKey: "" }, error: 'Secret tenant/farm has AWS keys, but "awsSecretAccessKey" is missing' },
  { keys: { awsEksClusterID: "" }, error: '"awsEksClusterID" is missing' },
  { keys: { awsRegion: "EU (Ireland)" }, error: '"awsRegion" is malformed' },
  { cluster: { server: "http://127.0.0.1:8080" }, error: "is plain HTTP" },
  { cluster: { "certificate-authority-data": btoa("junk") }, error: "is not PEM" },
  { cluster: { "certificate-authority": "ca.crt" }, error: "names a local file" },
])("a Secret is refused with: $error", ({ keys, cluster, error }) => {
  expect(() => configOf(keys, cluster)).toThrow(error);
});
