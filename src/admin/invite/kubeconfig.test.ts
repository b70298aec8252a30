import { rootCertificates } from "node:tls";
import { expect, test } from "vitest";
import { guestKubeconfig, kubeconfigWarnings } from "./kubeconfig.ts";

const admin = { server: "https://farm.test:6443", origin: "admin.yaml" };
const guest = { name: "guest", namespace: "team-a", token: "theirs" };

test("a guest's kubeconfig holds none of the administrator's secrets", () => {
  const secret = { text: "secret" };
  const written = guestKubeconfig(
    {
      ...admin,
      ca: { text: `${rootCertificates[0]}\n-----BEGIN PRIVATE KEY-----\nsecret\n-----END PRIVATE KEY-----\n` },
      proxyUrl: "http://me:secret@proxy.test",
      token: secret,
      keyPair: { cert: secret, key: secret },
      basicAuth: { username: "me", password: "secret" },
    },
    guest,
  );
  expect(JSON.stringify(written)).not.toContain("secret");
  expect(atob(written.clusters[0].cluster["certificate-authority-data"])).toBe(`${rootCertificates[0]}\n`);
  expect(written.users[0].user).toEqual({ token: "theirs" });
});

test.for([
  ["a public address", {}, undefined, []],
  ["loopback", { server: "https://127.0.0.1:6443" }, undefined, ["give --server"]],
  ["loopback that --server replaces", { server: "https://[::1]:6443" }, "https://farm.test", []],
  ["a proxy", { proxyUrl: "http://proxy.test" }, undefined, ["proxy-url is left out"]],
  ["an unverified server", { insecureSkipTlsVerify: true }, undefined, ["does not verify"]],
] as const)("warnings about %s", ([, settings, server, want]) => {
  expect(kubeconfigWarnings({ ...admin, ...settings }, server)).toEqual(
    want.map((text) => expect.stringContaining(text)),
  );
});
