import { get } from "node:https";
import { describe, expect, test } from "vitest";
import {
  type Agent,
  consumer,
  containerTest,
  eventually,
  eventuallyFinds,
  idle,
  startAgent,
  useAgent,
} from "../support/index.ts";
import { narrowConsumerRole } from "../support/narrow-roles.ts";
import { decoded, offload, unscheduled, waitForEvent } from "../support/reflected.ts";

const vault = { path: "vault", audience: "vault.example", expirationSeconds: 600 };
const withVaultToken = {
  container: { volumeMounts: [{ name: "identity", mountPath: "/identity" }] },
  spec: { volumes: [{ name: "identity", projected: { sources: [{ serviceAccountToken: vault }] } }] },
};

const claimsOf = (token: string) => JSON.parse(decoded(token.split(".")[1]));
const sourcesOf = (twin) => twin.spec.volumes.flatMap(({ projected }) => projected.sources ?? []);
const mountedTokens = (twin) => sourcesOf(twin).flatMap(({ secret }) => secret ?? []);

/** What the twin finds in the file of this name. */
async function tokenAt(agent: Agent, twin, path: string) {
  const { name, items } = mountedTokens(twin).find(({ items }) => items[0].path === path);
  const secret = await agent.twin.waitFor("secrets", name);
  return { secret, token: decoded(secret.data[items[0].key]) };
}

async function review(token: string, audiences?: string[]) {
  const spec = { token, audiences };
  return (await consumer.create({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", spec })).status;
}

describe.concurrent("tokens", () => {
  const agent = useAgent({ flags: [unscheduled] });

  test("have the audience and lifetime asked for, and are bound to the pod at home", async () => {
    const twin = await offload(agent, "claims", withVaultToken);
    const { uid } = (await agent.home.get("pods", "claims")).metadata;
    const { token, secret } = await tokenAt(agent, twin, "vault");
    const claims = claimsOf(token);
    expect(claims).toMatchObject({
      aud: ["vault.example"],
      exp: claims.iat + 600,
      "kubernetes.io": { namespace: agent.home.namespace, pod: { name: "claims", uid } },
    });
    expect(Date.parse(secret.metadata.annotations["twinlet.dev/renew-at"]) / 1000).toBeLessThan(claims.exp);
    const standard = claimsOf((await tokenAt(agent, twin, "token")).token);
    expect(standard.exp - standard.iat).toBe(3600);
    expect(agent.output).not.toContain(token);
  });

  test.for([
    [
      "due",
      (name) =>
        agent.twin.patch("secrets", name, {
          metadata: { annotations: { "twinlet.dev/renew-at": new Date(Date.now() + 2000) } },
        }),
    ],
    ["deleted", (name) => agent.twin.delete("secrets", name)],
    ["emptied", (name) => agent.twin.patch("secrets", name, { data: null })],
  ] as const)("are issued anew when %s", async ([name, act]) => {
    const twin = await offload(agent, name, withVaultToken);
    const before = await tokenAt(agent, twin, "vault");
    await act(before.secret.metadata.name);
    const renewed = await eventuallyFinds(async () => {
      const { token } = await tokenAt(agent, twin, "vault");
      return token !== before.token && token;
    });
    expect(await review(renewed as string, ["vault.example"])).toMatchObject({ authenticated: true });
  });

  test("leave the provider with their pod", async () => {
    const { secret } = await tokenAt(agent, await offload(agent, "brief"), "token");
    await agent.home.delete("pods", "brief");
    await agent.twin.waitForDeletion("secrets", secret.metadata.name);
  });

  test("are kept apart for two pods whose longest names differ only at the end", async () => {
    const names = ["a", "b"].map((last) => "n".repeat(252) + last);
    for (const name of names) {
      const { token } = await tokenAt(agent, await offload(agent, name), "token");
      expect(claimsOf(token)["kubernetes.io"].pod.name).toBe(name);
    }
  });

  test("are withheld from a pod that turns API server support off", async () => {
    const twin = await offload(agent, "off", { annotations: { "liqo.io/api-server-support": "disabled" } });
    expect(sourcesOf(twin).map(Object.keys)).toEqual([["configMap"], ["downwardAPI"]]);
    expect([twin.spec.containers[0].env, twin.spec.hostAliases]).toEqual([undefined, undefined]);
  });

  test("are the provider's own for a pod that asks for that", async () => {
    await agent.twin.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "local" } });
    const annotations = { "liqo.io/api-server-support": "remote", "liqo.io/remote-service-account-name": "local" };
    const twin = await offload(agent, "remote", { annotations });
    expect(twin.spec.serviceAccountName).toBe("local");
    expect(sourcesOf(twin)).toEqual(sourcesOf(await agent.home.get("pods", "remote")));
    expect([twin.spec.containers[0].env, twin.spec.hostAliases]).toEqual([undefined, undefined]);
  });

  test("survive a restart, and are renewed if they fell due meanwhile", async (context) => {
    const own = await startAgent(context, { flags: [unscheduled] });
    const [fresh, stale] = await Promise.all(["fresh", "stale"].map((name) => offload(own, name, withVaultToken)));
    const [kept, old] = await Promise.all([fresh, stale].map((twin) => tokenAt(own, twin, "vault")));
    await own.kill();
    await own.twin.patch("secrets", old.secret.metadata.name, {
      metadata: { annotations: { "twinlet.dev/renew-at": new Date() } },
    });
    await own.start();
    await eventually(async () => (await tokenAt(own, stale, "vault")).token !== old.token);
    expect(await tokenAt(own, fresh, "vault")).toEqual(kept);
  });

  test("that the provider's garbage collector leaves are deleted once their pod is gone", async (context) => {
    const own = await startAgent(context, { flags: [unscheduled, "--twin-patience=1s"] });
    const secretOf = async (name: string) =>
      (await tokenAt(own, await offload(own, name, withVaultToken), "vault")).secret;
    const [missed, live] = await Promise.all([secretOf("missed"), secretOf("live")]);
    const { name, labels, annotations, ownerReferences } = missed.metadata;
    await own.twin.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "backup", labels, annotations } });
    // A second owner keeps the collector from it.
    const { uid } = (await own.twin.get("secrets", "backup")).metadata;
    const keeper = { apiVersion: "v1", kind: "Secret", name: "backup", uid };
    await own.twin.patch("secrets", name, { metadata: { ownerReferences: [...ownerReferences, keeper] } });

    await own.home.delete("pods", "missed");
    await own.twin.waitForDeletion("secrets", name);
    expect(await own.twin.get("secrets", "backup")).toBeDefined();
    expect((await own.twin.get("secrets", live.metadata.name)).metadata.uid).toBe(live.metadata.uid);
  });

  test("for the API server are withheld while home has no usable address, and an event says so", async (context) => {
    const own = await startAgent(context, { flags: [unscheduled], start: false });
    await narrowConsumerRole(own, own.nodeName, { endpointslices: ["get", "list", "watch"] });
    context.onTestFinished(() => consumer.delete("clusterroles", own.nodeName));
    await own.start();

    const twin = await offload(own, "lost", withVaultToken);
    expect((await waitForEvent(own.home, "lost", "NoHomeAddress")).message).toContain("--home-api-server-host");
    const { secret } = await tokenAt(own, twin, "vault");
    expect(Object.values<string>(secret.data).map((token) => claimsOf(decoded(token)).aud)).toEqual([
      ["vault.example"],
    ]);
    expect(twin.spec.containers[0].env).toBeUndefined();
  });

  containerTest("let a pod call the API server at home, with what it finds mounted", async (context) => {
    const own = await startAgent(context);
    const script = `cd /var/run/secrets/kubernetes.io/serviceaccount
      echo "$KUBERNETES_SERVICE_HOST $KUBERNETES_SERVICE_PORT $(cat namespace) $(cat token) $(base64 -w0 ca.crt)"
      wget -O- "http://kubernetes.default.svc:$KUBERNETES_SERVICE_PORT" 2>&1; echo end; ${idle}`;
    await own.runPod("caller", { script });
    const log = await own.twin.waitFor("pods", "caller/log", (log) => log.includes("\nend"));
    const [host, port, namespace, token, ca] = log.split("\n")[0].split(" ");
    expect(`https://${host}:${port}`).toBe(consumer.bed.adminAccess("consumer", "inside").server);
    // Busybox cannot verify a certificate. The server's answer to plain HTTP shows the route, and the rest is done here.
    expect(log).toContain(`(${host}:${port})`);
    expect(log).toContain("400 Bad Request");
    const request = { host, port, path: "/api", ca: decoded(ca), headers: { authorization: `Bearer ${token}` } };
    const status = await new Promise((resolve, reject) =>
      get(request, (reply) => resolve(reply.resume().statusCode)).on("error", reject),
    );
    expect(status).toBe(200);
    expect((await review(token)).user.username).toBe(`system:serviceaccount:${namespace}:default`);
    expect(namespace).toBe(own.home.namespace);
  });
});
