import { afterAll, beforeAll, beforeEach, describe, expect } from "vitest";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { loadKubeconfig } from "../../src/kube/config/kubeconfig.ts";
import { forwardRequest } from "../../src/tunnel/port-forward/open.ts";
import { overSpdy } from "../../src/tunnel/port-forward/spdy.ts";
import { overWebSocket } from "../../src/tunnel/port-forward/websocket.ts";
import { aStatefulSet, bed, containerTest, eventually, isReady } from "../support/index.ts";
import { aSlice, slicesOf } from "../support/networking.ts";
import { aService } from "../support/reflected.ts";
import {
  answerers,
  answers,
  aProbe,
  aProbeService,
  Probe,
  probePorts,
  relayPodOf,
  TunnelAgent,
  useTunnelBed,
} from "../support/tunnel.ts";

// Calls between two clusters that have one pod range and no route.
const apart = useTunnelBed();
const domain = "corp.example";
let agent: TunnelAgent;
/** A client on each side, each also the one endpoint of a Service of its name. */
let here: Probe, there: Probe;

beforeAll(async () => {
  if (!bed.runsContainers) return;
  await apart.consumer.createNamespace("shared");
  const flags = ["--export-services=shared/cache,shared/ring", `--cluster-domain=${domain}`];
  agent = new TunnelAgent({ clusters: apart, namespaces: 2, flags });
  await agent.setUp();
  for (const name of ["here", "there"]) await agent.home.create(aProbeService(name));
  [here, there] = await Promise.all([
    agent.probe("here", { node: "home", labels: { app: "here" } }),
    agent.probe("there", { labels: { app: "there" } }),
  ]);
});
beforeEach(({ onTestFailed }) => onTestFailed(() => agent.printLog()));
afterAll(() => agent?.dispose());

const standInsOf = async (pod: string) =>
  (await agent.gateway.list("pods")).filter(({ metadata }) => metadata.name.startsWith(`${pod}-stand-in`));
const addressOf = async (pod: string) =>
  (await agent.home.waitFor("pods", pod, ({ status }) => !!status.podIP)).status.podIP;

function aPolicy(name: string, app: string, spec: object) {
  const metadata = { name };
  return {
    apiVersion: "networking.k8s.io/v1",
    kind: "NetworkPolicy",
    metadata,
    spec: { podSelector: { matchLabels: { app } }, ...spec },
  };
}

describe("Services", () => {
  containerTest.for(["here", "there"])("carry TCP and UDP to the pod %s as a wire does", async (target) => {
    const from = target === "here" ? there : here;
    await answers(from, target, target);
    await eventually(async () => expect(await from.ask("udp", target, 82, "hello")).toBe(`${target}:hello`));
    expect(await from.ask("udp", target, 82, "x".repeat(8000))).toHaveLength(8001 + target.length);
    expect(await from.ask("echo", target, 81, 8 * 2 ** 20)).toBe(true);
    expect(await from.ask("reset", target, 81)).toBe("ECONNRESET");

    // A reader that has stalled holds up no other call, and loses nothing.
    await from.ask("hold", "stalled", target, 81, 32 * 2 ** 20);
    expect(await answerers(from, target, 20)).toEqual([target]);
    expect(await from.ask("drain", "stalled")).toBe(32 * 2 ** 20 + "end".length);
  });

  containerTest("share calls fairly between the sides, and follow readiness, affinity and deletion", async () => {
    const readinessProbe = {
      httpGet: { path: "/ready", port: 8080 },
      periodSeconds: 1,
      failureThreshold: 2,
      timeoutSeconds: 5,
    };
    const options = { labels: { app: "web" }, container: { ports: probePorts, readinessProbe } };
    const ports = [{ port: 80, targetPort: "http" }];
    await agent.home.create(aService("web", { selector: { app: "web" }, ports }));
    await agent.home.create(aService("sticky", { selector: { app: "web" }, ports, sessionAffinity: "ClientIP" }));
    const [, away] = await Promise.all([
      agent.probe("web-a", { ...options, node: "home" }),
      ...["web-b", "web-c", "web-d"].map((name) => agent.probe(name, options)),
    ]);
    for (const from of [here, there]) {
      await eventually(async () =>
        expect(await answerers(from, "web", 60)).toEqual(["web-a", "web-b", "web-c", "web-d"]),
      );
      // A fair share is 150 of 600. Half for each side would give 300 and 100. These bounds are over four deviations away.
      for (const count of Object.values(await from.ask("tally", "http://web/", 600))) {
        expect(count).toBeGreaterThan(100);
        expect(count).toBeLessThan(205);
      }
      await eventually(async () => expect((await answerers(from, "sticky", 30)).join()).toMatch(/^web-.$/));
    }
    // Replicas behind an ordinary Service cost no pod here.
    expect(await standInsOf("web-b")).toEqual([]);
    expect((await agent.home.get("pods", "web-b")).status.podIP).toBeUndefined();

    await away.ask("setReady", false);
    await agent.home.delete("pods", "web-c");
    for (const from of [here, there])
      await eventually(async () => expect(await answerers(from, "web", 40)).toEqual(["web-a", "web-d"]));

    // With no endpoint left here, the copy selects the twins again.
    await agent.home.delete("pods", "web-a");
    await agent.twin.waitFor("services", "web", ({ spec }) => spec.selector.app === "web");
    await eventually(async () => expect(await answerers(there, "web", 20)).toEqual(["web-d"]));
    await Promise.all(["web-b", "web-d"].map((name) => agent.home.delete("pods", name)));
    await eventually(async () =>
      expect((await slicesOf(agent.home, "web")).flatMap(({ endpoints }) => endpoints ?? [])).toEqual([]),
    );
  });

  containerTest("lead to hand-written endpoints", async () => {
    await agent.home.create(aService("manual", { ports: [{ port: 99 }] }));
    await agent.home.create({ ...aSlice("manual", "manual", [here.address]), ports: [{ name: "", port: 8080 }] });
    await answers(there, "manual:99", "here");
  });

  containerTest("may be made after their pods, which then give up their stand-ins", async () => {
    await agent.probe("early", { labels: { app: "early" }, container: { ports: probePorts } });
    await answers(here, `${await addressOf("early")}:8080`, "early");
    await agent.home.create(aProbeService("early"));
    await eventually(async () => expect(await standInsOf("early")).toEqual([]));
    await answers(here, "early", "early");
    await agent.home.delete("pods", "early");
  });
});

describe("a twin's DNS", () => {
  containerTest("has the consumer's names, under its own cluster domain", async () => {
    const { namespace } = agent.home;
    for (const name of ["here", `here.${namespace}`, `here.${namespace}.svc`, `here.${namespace}.svc.${domain}.`])
      await answers(there, name, "here");
    expect(await there.ask("resolve", `_udp._udp.here.${namespace}.svc.${domain}`, "SRV")).toMatchObject([
      { name: `here.${namespace}.svc.${domain}`, port: 82 },
    ]);
    expect(await there.ask("lookup", `absent.${namespace}`)).toMatch(/ENOTFOUND|EAI_AGAIN/);
    expect(await there.ask("resolve", `absent.${namespace}.svc.${domain}`, "A")).toBe("ENOTFOUND");
  });

  containerTest("leaves other names to the provider, and follows an ExternalName there", async () => {
    const providers = "kubernetes.default.svc.cluster.local";
    const { clusterIP } = (await apart.provider.in("default").get("services", "kubernetes")).spec;
    expect(await there.ask("resolve", providers, "A")).toEqual([clusterIP]);
    await agent.home.create(aService("outside", { type: "ExternalName", externalName: providers }));
    await eventually(async () => expect(await there.ask("lookup", "outside")).toEqual([clusterIP]));
  });

  containerTest("reaches another mapped namespace, and only the exported Services of an unmapped one", async () => {
    const [other, shared] = [agent.namespaces[1], apart.consumer.in("shared")];
    await other.home.create(aProbeService("next"));
    for (const service of [aProbeService("cache"), aProbeService("cache", {}, "secret")]) await shared.create(service);
    await shared.create(aProbeService("cache", { clusterIP: "None" }, "ring"));
    await Promise.all([
      agent.probe("next", { node: "home", labels: { app: "next" } }, other),
      Probe.start(shared, shared, "cache", { node: "home", labels: { app: "cache" } }),
    ]);
    await answers(there, `next.${other.home.namespace}`, "next");
    await answers(there, "cache.shared", "cache");
    await answers(there, "ring.shared:8080", "cache");
    expect(await there.ask("resolve", `secret.shared.svc.${domain}`, "A")).toBe("ENOTFOUND");
  });

  containerTest("keeps the meaning of a pod's dnsConfig and dnsPolicy", async () => {
    const dnsConfig = {
      nameservers: ["192.0.2.53"],
      searches: ["extra.test"],
      options: [{ name: "ndots", value: "2" }],
    };
    const [merged, alone] = await Promise.all([
      agent.probe("merged", { spec: { dnsConfig } }),
      agent.probe("alone", { spec: { dnsConfig, dnsPolicy: "None" } }),
    ]);
    const relay = (await agent.twin.get("pods", "merged")).metadata.annotations["twinlet.dev/relay-address"];
    const lines = async (pod: Probe) => (await pod.ask("sh", "cat /etc/resolv.conf")).split("\n");
    expect(await lines(merged)).toEqual([
      `search ${agent.home.namespace}.svc.${domain} svc.${domain} ${domain} extra.test`,
      `nameserver ${relay}`,
      "nameserver 192.0.2.53",
      "options ndots:2",
    ]);
    expect(await lines(alone)).toEqual(["search extra.test", "nameserver 192.0.2.53", "options ndots:2"]);
    // The API server's name needs no DNS.
    expect(await alone.ask("whoAmI")).toBe(`system:serviceaccount:${agent.home.namespace}:default`);
    await Promise.all(["merged", "alone"].map((name) => agent.home.delete("pods", name)));
  });
});

containerTest("the consumer's API server answers at every name and variable, with a valid certificate", async () => {
  const user = `system:serviceaccount:${agent.home.namespace}:default`;
  expect(await there.ask("whoAmI")).toBe(user);
  for (const host of ["kubernetes", "kubernetes.default", "kubernetes.default.svc"])
    expect(await there.ask("whoAmI", host, 443)).toBe(user);
  const [host, port] = (
    await there.ask("sh", "echo $KUBERNETES_PORT_443_TCP_ADDR $KUBERNETES_PORT_443_TCP_PORT")
  ).split(" ");
  expect(await there.ask("whoAmI", host, port)).toBe(user);
  expect(await there.ask("resolve", `kubernetes.default.svc.${domain}`, "A")).toEqual(await there.ask("lookup", host));
});

describe("a pod's address", () => {
  containerTest("lets a StatefulSet's members be called by name from both sides", async () => {
    await agent.home.create(aProbeService("db", { clusterIP: "None" }));
    const { spec } = aProbe("db", { node: agent.nodeName });
    const set = aStatefulSet("db");
    await agent.home.create({
      ...set,
      spec: { ...set.spec, serviceName: "db", template: { ...set.spec.template, spec } },
    });
    const member = { node: "home", labels: { app: "db" }, spec: { hostname: "db-home", subdomain: "db" } };
    const [first] = await Promise.all([Probe.find(agent.home, agent.twin, "db-0"), agent.probe("db-home", member)]);

    for (const from of [here, there])
      for (const name of ["db-0", "db-home"]) await answers(from, `${name}.db:8080`, name);
    expect(await here.ask("lookup", "db-0.db")).toEqual([await addressOf("db-0")]);
    expect(await here.ask("udp", "db-0.db", 8082, "hello")).toBe("db-0:hello");
    expect(await there.ask("lookup", "db")).toHaveLength(2);

    const suffix = `db.${agent.home.namespace}.svc.${domain}`;
    const servers = await there.ask("resolve", `_http._tcp.${suffix}`, "SRV");
    expect(servers.map(({ name, port }) => `${name}:${port}`).sort()).toEqual([
      `db-0.${suffix}:8080`,
      `db-home.${suffix}:8080`,
    ]);
    expect(await first.ask("sh", "hostname; hostname -f; hostname -i")).toBe(`db-0\ndb-0.${suffix}\n${first.address}`);
  });

  containerTest("is given on request, and otherwise leads to nothing", async () => {
    await agent.probe("quiet");
    expect(await here.ask("get", `http://${await addressOf("quiet")}:8080/`, 1000)).not.toMatch(/quiet|here/);
    expect(await addressOf("quiet")).toBe("192.0.0.8");

    await agent.home.patch("pods", "there", { metadata: { annotations: { "twinlet.dev/own-address": "true" } } });
    const first = await addressOf("there");
    await answers(here, `${first}:8080`, "there");
    await answers(here, "there", "there");

    // The address follows a stand-in that is lost.
    const [lost] = await standInsOf("there");
    await agent.gateway.delete("pods", lost.metadata.name);
    await agent.home.waitFor(
      "pods",
      "there",
      (pod) => !!pod.status.podIP && pod.status.podIP !== first && isReady(pod),
    );
    await answers(here, "there", "there");
    await agent.home.delete("pods", "quiet");
  });
});

describe.for(Object.entries({ SPDY: overSpdy, WebSocket: overWebSocket }))("a port-forward over %s", ([, open]) => {
  const forward = async (port: number) => {
    const credential = await new Credentials(() => loadKubeconfig(agent.twin.kubeconfig)).get();
    return open(await forwardRequest(credential, { namespace: agent.twin.namespace, name: "there" }, port));
  };

  containerTest("carries a call to its end", async () => {
    const stream = await forward(8080);
    stream.write("GET / HTTP/1.0\r\n\r\n");
    expect(Buffer.concat(await stream.toArray()).toString()).toMatch(/^HTTP.*there$/s);
  });

  containerTest("gives the runtime's reason for a closed port", async () => {
    // The reason may come with the upgrade's reply, before anyone can listen for an event.
    await expect((await forward(1)).toArray()).rejects.toThrow("connection refused");
  });
});

describe("only the right callers get in", () => {
  containerTest("the provider's other pods get no call through, and no name", async () => {
    await answers(there, "here", "here");
    const stranger = await Probe.start(agent.twin, agent.twin, "stranger");
    const { clusterIP } = (await agent.twin.get("services", "here")).spec;
    const relay = (await agent.twin.get("pods", "there")).metadata.annotations["twinlet.dev/relay-address"];
    const results = await Promise.all([
      stranger.ask("get", `http://${clusterIP}/`, 30_000),
      stranger.ask("get", `https://${relay}/`, 30_000),
      stranger.ask("get", `https://${(await relayPodOf(agent.twin)).status.podIP}:28990/`, 30_000),
      stranger.ask("resolve", `here.${agent.home.namespace}.svc.${domain}`, "A", relay),
    ]);
    expect(results).toEqual([
      "refused",
      "refused",
      expect.stringMatching(/refused|EPROTO/),
      expect.stringMatching(/EREFUSED|ETIMEOUT/),
    ]);
  });

  containerTest("NetworkPolicies hold in both directions, and between twins behind the relay", async () => {
    await agent.home.create(aProbeService("vault"));
    const labels = { app: "vault" };
    const [friend] = await Promise.all([
      agent.probe("friend", { labels: { app: "friend" } }),
      agent.probe("vault-here", { labels, node: "home" }),
      agent.probe("vault-there", { labels }),
    ]);
    const both = ["vault-here", "vault-there"];
    for (const from of [here, there])
      await eventually(async () => expect(await answerers(from, "vault", 30)).toEqual(both));

    const ingress = [{ from: [{ podSelector: { matchLabels: { app: "friend" } } }], ports: [{ port: 8080 }] }];
    await agent.home.create(aPolicy("vault", "vault", { ingress }));
    await eventually(async () => expect(await answerers(there, "vault", 30)).toEqual(["refused"]));
    // The bed's own network enforces no policy, so the pod here still answers its neighbour.
    await eventually(async () => expect(await answerers(here, "vault", 30)).toEqual(["refused", "vault-here"]));
    expect(await answerers(friend, "vault", 30)).toEqual(both);
    expect(await friend.ask("echo", "vault", 81, 1)).toMatch(/ECONNRESET|EPIPE|ENOTCONN/);

    await agent.home.create(aPolicy("friend", "friend", { policyTypes: ["Egress"] }));
    await eventually(async () => expect(await answerers(friend, "vault", 30)).toEqual(["refused"]));
    expect(await friend.ask("whoAmI")).toMatch(/ECONNRESET|EPIPE/);
  });

  containerTest("no pod may mount the relay's key", async () => {
    const [{ metadata }] = await agent.twin.list("secrets", { labelSelector: "twinlet.dev/relay" });
    await agent.home.create(agent.pod("thief", { container: { envFrom: [{ secretRef: { name: metadata.name } }] } }));
    await agent.home.waitFor("pods", "thief", ({ status }) => /reserved for a relay/.test(status.message));
    expect(await agent.twin.get("pods", "thief")).toBeUndefined();
  });
});
