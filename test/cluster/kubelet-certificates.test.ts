// @peculiar/x509 throws at import unless this comes first.
import "reflect-metadata";
import { webcrypto } from "node:crypto";
import { copyFileSync, writeFileSync } from "node:fs";
import { Agent as Connections } from "node:https";
import { Pkcs10CertificateRequest, X509CertificateGenerator } from "@peculiar/x509";
import { describe, expect, test } from "vitest";
import { run } from "../bed/commands.ts";
import {
  type Agent,
  bed,
  type Cluster,
  consumer,
  containerTest,
  eventually,
  eventuallyFinds,
  idle,
  startAgent,
  startPrivateBed,
} from "../support/index.ts";
import { askKubelet, certified, servedCertificate } from "../support/kubelet-port.ts";
import { waitForEvent } from "../support/stage.ts";

const requests = "certificatesigningrequests";

async function requestsOf(agent: Agent, cluster = consumer) {
  return (await cluster.list(requests)).filter(({ spec }) => spec.username === agent.user);
}

function pendingRequest(agent: Agent, cluster = consumer) {
  return eventuallyFinds(async () =>
    (await requestsOf(agent, cluster)).find(({ status }) => !status.conditions && !status.certificate),
  );
}

function decide(cluster: Cluster, { metadata }, type: "Approved" | "Denied") {
  const conditions = [{ type, status: "True", reason: "Test", message: "by the test" }];
  return cluster.patch(requests, `${metadata.name}/approval`, { status: { conditions } });
}

/** Plays a signer that no controller of the bed plays. */
async function sign({ metadata, spec }, serialNumber: string, seconds: number) {
  const { subject, publicKey } = new Pkcs10CertificateRequest(atob(spec.request));
  const signingAlgorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const { privateKey: signingKey } = await webcrypto.subtle.generateKey(signingAlgorithm, false, ["sign"]);
  const notAfter = new Date(Date.now() + seconds * 1000);
  const terms = { serialNumber, subject, issuer: "CN=test", notAfter, publicKey, signingKey, signingAlgorithm };
  const certificate = btoa((await X509CertificateGenerator.create(terms)).toString("pem"));
  await consumer.patch(requests, `${metadata.name}/status`, { status: { certificate } });
}

const serves = (agent: Agent, fields: object) =>
  eventually(async () => {
    const { subject, serialNumber } = await servedCertificate(agent);
    expect({ subject, serialNumber }).toMatchObject(fields);
  });

describe.concurrent("the serving certificate", () => {
  test("is self-signed in the Direct way, for the node's address, and nobody is asked", async (context) => {
    const agent = await startAgent(context);
    const certificate = await servedCertificate(agent);
    expect(certificate.verify(certificate.publicKey)).toBe(true);
    expect(certificate.subjectAltName).toBe(`IP Address:${bed.hostAddress}`);
    expect(await requestsOf(agent)).toEqual([]);
  });

  containerTest("satisfies an API server that verifies kubelets, also at a new address", async (context) => {
    const clusters = await startPrivateBed(context, { verifyKubelets: true });
    const flags = ["--certificate-type=kubelet"];
    const agent = await startAgent(context, { clusters, flags });
    await agent.runPod("app", { script: `echo trusted; ${idle}` });

    for (const address of [clusters.bed.hostAddress, "127.0.0.2"]) {
      if (address !== clusters.bed.hostAddress) await agent.restart({ flags: [...flags, "--node-ip", address] });
      await clusters.consumer.waitFor("nodes", agent.nodeName, ({ status }) =>
        expect(status.addresses).toContainEqual({ type: "InternalIP", address }),
      );
      await expect(agent.home.get("pods", "app/log")).rejects.toThrow("x509");
      await decide(clusters.consumer, await pendingRequest(agent, clusters.consumer), "Approved");
      await eventuallyFinds(() => agent.home.get("pods", "app/log"));
      expect(await agent.home.kubectl(["logs", "app"])).toBe("trusted\n");
      expect(await agent.home.kubectl(["exec", "app", "--", "echo", "in"])).toBe("in\n");
    }
  });

  test("is renewed with a new key, and stays in use while the request is denied", async (context) => {
    const agent = await startAgent(context, { flags: ["--certificate-type=aws"] });
    const keys = new Set();
    for (const serialNumber of ["11", "22"]) {
      await sign(await pendingRequest(agent), serialNumber, 15);
      await serves(agent, { serialNumber });
      keys.add((await servedCertificate(agent)).publicKey.export({ type: "spki", format: "pem" }));
    }
    expect(keys.size).toBe(2);

    const third = await pendingRequest(agent);
    await decide(consumer, third, "Denied");
    const denial = `no new serving certificate: CertificateSigningRequest ${third.metadata.name} is Denied: by the test`;
    await eventually(async () => (await consumer.events(agent.nodeName)).some(({ message }) => message === denial));
    await serves(agent, { serialNumber: "22" });
  });

  test("is self-signed while a request waits, and the Node names the command that approves it", async (context) => {
    const agent = await startAgent(context, { flags: ["--certificate-type=kubelet"] });
    const { metadata } = await pendingRequest(agent);
    expect((await askKubelet(agent, "/healthz")).body).toBe("ok");
    const { message } = await waitForEvent(consumer, agent.nodeName, "NoServingCertificate");
    expect(message).toContain(`kubectl certificate approve ${metadata.name}`);
  });

  test("and the client CA follow their files, and a bad file changes nothing", async (context) => {
    const agent = await startAgent(context, { start: false });
    const [cert, key, ca] = ["tls.crt", "tls.key", "ca.crt"].map((name) => bed.path("agents", agent.nodeName, name));
    const install = async (subject: string) => {
      const { path } = await certified(subject);
      copyFileSync(`${path}.crt`, cert);
      copyFileSync(`${path}.key`, key);
    };
    await install("/CN=first");
    copyFileSync(bed.path("consumer", "ca.crt"), ca);
    await agent.start({ flags: ["--tls-cert-file", cert, "--tls-private-key-file", key, "--client-ca-file", ca] });
    await serves(agent, { subject: "CN=first" });

    writeFileSync(cert, "half written");
    await eventually(() => expect(agent.output).toContain("keeping the last good certificate"));
    await serves(agent, { subject: "CN=first" });

    const kept = new Connections({ keepAlive: true });
    context.onTestFinished(() => kept.destroy());
    expect((await askKubelet(agent, "/healthz", { agent: kept })).code).toBe(200);
    await install("/CN=second");
    copyFileSync(bed.path("provider", "ca.crt"), ca);
    await serves(agent, { subject: "CN=second" });
    // Neither an open connection nor a resumed session keeps the old CA's word.
    await eventually(async () => expect((await askKubelet(agent, "/healthz", { agent: kept })).code).toBe(401));
    const as = await certified("/O=system:masters/CN=new", bed.path("provider", "ca"));
    expect((await askKubelet(agent, "/healthz", { as })).code).toBe(200);
  });

  test("that TLS would refuse is named in one line", async (context) => {
    const agent = await startAgent(context, { start: false });
    const [cert, key] = ["weak.crt", "weak.key"].map((name) => bed.path("agents", agent.nodeName, name));
    await run([
      "openssl",
      "req",
      "-x509",
      "-newkey",
      "rsa:512",
      "-nodes",
      "-subj",
      "/CN=a",
      "-keyout",
      key,
      "-out",
      cert,
    ]);
    await agent.start({ flags: ["--tls-cert-file", cert, "--tls-private-key-file", key], wait: false });
    await eventually(() => !agent.process.isRunning);
    expect(await agent.stop()).toBeGreaterThan(0);
    expect(agent.process.lines).toEqual([expect.stringMatching(/--tls-cert-file: TLS cannot use .*key too small/)]);
  });
});
