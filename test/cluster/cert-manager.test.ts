// vCluster's single-namespace example for cert-manager, with the real controllers, for two teams in one twin namespace.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { startCertManager } from "../bed/cert-manager.ts";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { bed, eventually, eventuallySucceeds, isReady, usePrivateBed, type Cluster } from "../support/index.ts";
import { decoded } from "../support/reflected.ts";
import { SyncAgent } from "../support/sync.ts";

const config = `
sync:
  toHost:
    # we want to rewrite ingress cert-manager.io/issuer annotations
    ingresses:
      enabled: true
      translate:
        - path: metadata.annotations["cert-manager.io/issuer"]
          reference:
            apiVersion: cert-manager.io/v1
            kind: Issuer

    customResourceDefinitions:
      # sync certificates
      certificates.cert-manager.io:
        enabled: true
        translate:
          - path: spec.secretName
            reference:
              apiVersion: v1
              kind: Secret
          - path: spec.issuerRef
            reference:
              apiVersion: cert-manager.io/v1
              kind: Issuer # defaults to Issuer
              kindPath: kind # to also allow ClusterIssuer
              namePath: name
          - path: status.nextPrivateKeySecretName
            reference:
              apiVersion: v1
              kind: Secret
      # sync issuers
      issuers.cert-manager.io:
        enabled: true
        translate:
          - path: spec.acme.privateKeySecretRef.name
            reference:
              apiVersion: v1
              kind: Secret

  fromHost:
    customResourceDefinitions:
      # sync cluster issuers in read-only mode
      clusterissuers.cert-manager.io:
        enabled: true
`;

const issuer = parse(`
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: test-selfsigned
spec:
  selfSigned: {}
`);

const certificate = parse(`
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: test-cert
spec:
  secretName: test-cert-tls
  subject:
    organizations:
      - example.com
  commonName: example.com
  issuerRef:
    name: test-selfsigned
    kind: Issuer
`);

const [certificates, issuers, clusterIssuers] = ["certificates", "issuers", "clusterissuers"].map(
  (plural) => `${plural}.cert-manager.io`,
);

/** Waits until the Certificate is Ready at home and its Secret is there, and returns that with its parts parsed. */
async function issued(home: Cluster, name = "test-cert") {
  const { spec } = await home.waitFor(certificates, name, isReady);
  const secret = await home.waitFor("secrets", spec.secretName);
  const [pem, key] = [decoded(secret.data["tls.crt"]), decoded(secret.data["tls.key"])];
  return { secret, pem, key, x509: new X509Certificate(pem) };
}

describe.skipIf(!bed.runsContainers)("with cert-manager on the provider, two teams in one twin namespace", () => {
  const clusters = usePrivateBed();
  let agent: SyncAgent;
  let teams: Cluster[];

  /** The provider's copies of one team's objects. */
  async function copiesOf(home: Cluster, plural: string, name: string) {
    return (await agent.twin.list(plural)).filter(
      ({ metadata: { annotations = {} } }) =>
        annotations["twinlet.dev/source-namespace"] === home.namespace &&
        annotations["twinlet.dev/source-name"] === name,
    );
  }

  beforeAll(async () => {
    await Promise.all([startCertManager(clusters.bed, "provider"), loadImage(clusters.bed, relayImageNames, "node")]);
    agent = new SyncAgent(config, { clusters, namespaces: 2, start: false });
    await agent.setUp();
    agent.namespaces[1].twin = agent.twin;
    await agent.start();
    teams = agent.namespaces.map(({ home }) => home);
    for (const home of teams)
      for (const object of [issuer, certificate]) await eventuallySucceeds(() => home.create(object));
  });
  beforeEach(({ onTestFailed }) => onTestFailed(() => agent.printLog()));
  afterAll(() => agent?.dispose());

  test("each get a Ready Certificate, and a Secret of their own under its own name", async () => {
    const [red, blue] = await Promise.all(teams.map((home) => issued(home)));
    for (const { secret, x509, key } of [red, blue]) {
      expect(secret).toMatchObject({ metadata: { name: "test-cert-tls" }, type: "kubernetes.io/tls" });
      expect(secret.metadata.annotations).toMatchObject({
        "cert-manager.io/certificate-name": "test-cert",
        "cert-manager.io/issuer-name": "test-selfsigned",
      });
      expect(Object.keys(secret.data).sort()).toEqual(["ca.crt", "tls.crt", "tls.key"]);
      expect(x509.subject).toBe("O=example.com\nCN=example.com");
      expect(x509.checkPrivateKey(createPrivateKey(key))).toBe(true);
    }
    expect(red.key).not.toBe(blue.key);

    for (const home of teams) {
      await home.waitFor(issuers, "test-selfsigned", isReady);
      const [[ownIssuer], [{ spec }]] = await Promise.all([
        copiesOf(home, issuers, "test-selfsigned"),
        copiesOf(home, certificates, "test-cert"),
      ]);
      expect(spec.issuerRef.name).toBe(ownIssuer.metadata.name);
      expect((await agent.twin.get("secrets", spec.secretName)).data).toEqual((await issued(home)).secret.data);
      // cert-manager's temporary Secret for the next key must not stay behind at home.
      await eventually(async () =>
        expect((await home.list("secrets")).map(({ metadata }) => metadata.name)).toEqual(["test-cert-tls"]),
      );
    }
  });

  test("each mount their own certificate in a pod", async () => {
    const reader = agent.pod("reader", {
      script: "cat /tls/tls.crt",
      container: { volumeMounts: [{ name: "tls", mountPath: "/tls" }] },
      spec: { restartPolicy: "Never", volumes: [{ name: "tls", secret: { secretName: "test-cert-tls" } }] },
    });
    await Promise.all(teams.map((home) => home.create(reader)));
    for (const home of teams) {
      await home.waitFor("pods", "reader", ({ status }) => status.phase === "Succeeded");
      expect(await home.get("pods", "reader/log")).toBe((await issued(home)).pem);
      await home.delete("pods", "reader");
      await home.waitForDeletion("pods", "reader");
    }
  });

  test("each have an Ingress name their own Issuer and Secret", async () => {
    const defaultBackend = { service: { name: "web", port: { number: 80 } } };
    for (const home of teams) {
      await home.create({
        apiVersion: "networking.k8s.io/v1",
        kind: "Ingress",
        metadata: { name: "web", annotations: { "cert-manager.io/issuer": "test-selfsigned" } },
        spec: { defaultBackend, tls: [{ secretName: "test-cert-tls" }] },
      });
      const [{ spec }] = await copiesOf(home, certificates, "test-cert");
      await eventually(async () =>
        expect(await copiesOf(home, "ingresses", "web")).toMatchObject([
          {
            metadata: { annotations: { "cert-manager.io/issuer": spec.issuerRef.name } },
            spec: { tls: [{ secretName: spec.secretName }] },
          },
        ]),
      );
      await home.delete("ingresses", "web");
    }
  });

  test("both get certificates that the provider's ClusterIssuer has signed", async () => {
    const { consumer, provider } = clusters;
    // cert-manager reads a ClusterIssuer's Secrets from this namespace.
    const system = provider.in("kube-system");
    await system.create(issuer);
    const rootSpec = { ...certificate.spec, isCA: true, commonName: "root", secretName: "root" };
    await system.create({ ...certificate, metadata: { name: "root" }, spec: rootSpec });
    const root = await issued(system, "root");
    const metadata = { name: "company" };
    await provider.create({ ...issuer, kind: "ClusterIssuer", metadata, spec: { ca: { secretName: "root" } } });
    await consumer.waitFor(clusterIssuers, "company", isReady);

    const spec = { ...certificate.spec, secretName: "signed-tls", issuerRef: { kind: "ClusterIssuer", ...metadata } };
    await Promise.all(teams.map((home) => home.create({ ...certificate, metadata: { name: "signed" }, spec })));
    const [red, blue] = await Promise.all(teams.map((home) => issued(home, "signed")));
    for (const { x509 } of [red, blue]) expect(x509.verify(root.x509.publicKey)).toBe(true);
    expect(red.key).not.toBe(blue.key);
  });

  test("keep one Certificate, its Secret and its renewals when the other is deleted", async () => {
    const [red, blue] = teams;
    const before = await issued(blue);
    const [copy] = await copiesOf(blue, certificates, "test-cert");

    await red.delete(certificates, "test-cert");
    await red.waitForDeletion(certificates, "test-cert");
    await eventually(async () => expect(await copiesOf(red, certificates, "test-cert")).toEqual([]));
    expect(await copiesOf(blue, certificates, "test-cert")).toMatchObject([{ metadata: { uid: copy.metadata.uid } }]);
    const { metadata, data } = before.secret;
    expect((await issued(blue)).secret).toMatchObject({ metadata: { uid: metadata.uid }, data });

    await blue.patch(certificates, "test-cert", { spec: { dnsNames: ["blue.example.com"] } });
    await eventually(async () => expect((await issued(blue)).x509.subjectAltName).toBe("DNS:blue.example.com"));
  });
});
