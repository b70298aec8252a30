import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { afterEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { issueCertificate } from "../bed/pki.ts";
import { eventually } from "../support/eventually.ts";
import { Identity, shippedRole } from "../support/identity.ts";
import {
  aReplicator,
  eastName,
  kubeconfigWith,
  primaryName,
  useReplication,
  westName,
  type TargetContext,
} from "../support/replication.ts";
import { scratchFiles } from "../support/scratch-files.ts";

const replicated = useReplication({ register: false });

const base64 = (text) => Buffer.from(text).toString("base64");
const detectors = () => replicated.primary.in("plumber-system");
const secrets = () => replicated.primary.in("kubeconfig");
const stored = async () =>
  parse(Buffer.from((await secrets().get("secrets", "config")).data.config, "base64").toString());
const namesIn = (items) => items.map(({ name }) => name).toSorted();
const store = (text: string) => secrets().patch("secrets", "config", { data: { config: base64(text) } });

const running = (name: string) =>
  detectors().waitFor("clusterdetectors", name, ({ status }) => expect(status).toEqual({ clusterstatus: "RUNNING" }));
const unknown = (name: string, reason: RegExp) =>
  detectors().waitFor("clusterdetectors", name, ({ status }) =>
    expect(status).toEqual({ clusterstatus: "UNKNOWN", reason: expect.stringMatching(reason) }),
  );

/** Pieces of each credential that a test has used, in every form in which it is stored. */
const credentials = new Set<string>();
const printed: string[] = [];

function secret(text: string) {
  credentials.add(text.split("\n")[1] ?? text.slice(-40)).add(base64(text).slice(-60, -4));
  return text;
}

afterEach(async () => {
  const events = await replicated.primary.list("events");
  const shown = JSON.stringify([printed, events, await detectors().list("clusterdetectors")]);
  for (const { credential } of Object.values(replicated.contexts)) secret(credential["token"]);
  for (const output of [shown, replicated.controller.process.lines.join("\n")])
    expect([...credentials].filter((each) => output.includes(each))).toEqual([]);
});

/** A user's machine: its files, and the command with that folder as its home. */
function workstation(files: Record<string, string> = {}) {
  const path = scratchFiles(files);
  const attempt = async (args: string[], env = {}) => {
    const outcome = await replicated.tryCli(["cluster", ...args], { HOME: path(""), ...env });
    printed.push(outcome.stdout, outcome.stderr);
    return outcome;
  };
  const cluster = async (args: string[], env = {}) => {
    const outcome = await attempt(args, env);
    expect(outcome).toMatchObject({ code: 0 });
    return outcome;
  };
  return { path, attempt, cluster };
}

function hub(): TargetContext {
  const { server, ca, credential } = replicated.bed.adminAccess("consumer", "inside");
  const pair = { "client-certificate-data": base64(credential["cert"]), "client-key-data": base64(credential["key"]) };
  secret(credential["key"].toString());
  return { context: "hub", cluster: "hub", user: "hub", server, ca, credential: pair };
}

describe("twinlet cluster", () => {
  test("the primary registers itself, and is in view before there is a Secret", async () => {
    const { metadata, spec } = await running(primaryName);
    expect(metadata.labels["app.kubernetes.io/role"]).toBe("primary");
    expect(spec).toEqual({ context: "primary", cluster: "kubernetes", user: "kubernetes-admin" });
    const { stdout } = await workstation().cluster(["view"]);
    expect(stdout.split("\n").map((line) => line.split(/ +/).join(" "))).toEqual([
      "CONTEXT CLUSTER USER NAME ROLE STATUS REASON",
      `primary kubernetes kubernetes-admin ${primaryName} primary RUNNING`,
      "",
    ]);
  });

  test("add needs no activation, and commands that run at once all count", async () => {
    const { east, west } = replicated.contexts;
    const more = ["a", "b"].map((name) => ({ ...east, context: name, user: name }));
    const { path, cluster } = workstation({ all: kubeconfigWith([east, west]), more: kubeconfigWith([more[0]]) });
    writeFileSync(path("most"), kubeconfigWith([more[1]]));
    const [{ stdout }] = await Promise.all([
      cluster(["add", "--path", path("all"), "--target-context", "east"]),
      cluster(["add", "-p", path("all"), "-c", "west"]),
      cluster(["add", "-p", path("more"), "-c", "a"]),
      cluster(["add", "-p", path("most"), "-c", "b"]),
    ]);
    expect(stdout).toContain(`on the primary (context "consumer") at ${hub().server}`);
    expect(stdout).toContain(`targetCluster is ${eastName}\n`);
    expect(namesIn((await stored()).contexts)).toEqual(["a", "b", "east", "west"]);
    const [{ metadata, spec }] = await Promise.all([eastName, westName, "east.a", "east.b"].map(running));
    expect(metadata.labels["app.kubernetes.io/role"]).toBe("secondary");
    expect(spec).toEqual({ context: "east", cluster: "east", user: "admin-east" });
  });

  test("remove takes the detector away, and keeps the entries that others use", async () => {
    const { cluster } = workstation();
    const outcomes = await Promise.all([cluster(["remove", "-c", "a"]), cluster(["remove", "--context", "east.b"])]);
    expect(outcomes.map(({ stderr }) => stderr).join()).not.toContain("Replicators");
    const { clusters, users } = await stored();
    expect([namesIn(clusters), namesIn(users)]).toEqual([
      ["east", "west"],
      ["admin-east", "admin-west"],
    ]);
    for (const name of ["east.a", "east.b"]) await detectors().waitForDeletion("clusterdetectors", name);
    await running(eastName);
  });

  test("activate can be repeated, and the other commands then need only a context", async () => {
    const { path, cluster } = workstation({ all: kubeconfigWith([hub(), replicated.contexts.west]) });
    const env = { KUBECONFIG: replicated.bed.kubeconfig("third", "inside") };
    await cluster(["activate", "--path", path("all"), "--activate-context", "hub"], env);
    await cluster(["activate", "-p", path("all"), "-a", "hub"], env);
    expect(readFileSync(path(".plumber/config.toml"), "utf8")).toBe(`cluster = "hub"\npath = "${path("all")}"\n`);
    const before = await secrets().get("secrets", "config");
    expect((await cluster(["add", "-c", "west"], env)).stdout).toMatch(/^No change to context "west" .* "hub"/);
    expect(await secrets().get("secrets", "config")).toEqual(before);
    expect((await cluster(["view"], env)).stdout).toMatch(
      /\nwest +west +admin-west +west\.admin-west +secondary +RUNNING/,
    );
  });

  test("with no other kubeconfig, the one given to add names the primary too", async () => {
    const text = kubeconfigWith([hub(), replicated.contexts.west]);
    const { path, cluster } = workstation({ current: `${text}current-context: hub\n`, plain: text });
    const outcomes = await Promise.all([
      cluster(["add", "-p", path("current"), "-c", "west"], { KUBECONFIG: "" }),
      cluster(["add", "-p", path("plain"), "-c", "west", "-a", "hub"]),
    ]);
    for (const { stdout } of outcomes) expect(stdout).toContain('the primary (context "hub")');
  });

  test("each mistake is named, and changes nothing", async () => {
    const { east, west } = replicated.contexts;
    const exec = { apiVersion: "client.authentication.k8s.io/v1", command: "login" };
    const { path, attempt } = workstation({
      all: kubeconfigWith([
        hub(),
        east,
        { ...west, context: "other", cluster: "kubernetes", user: "kubernetes-admin" },
        { ...west, context: "cloud", cluster: "cloud", user: "cloud", credential: { exec } },
      ]),
      clash: kubeconfigWith([{ ...west, context: "second", cluster: "east" }]),
    });
    const third = replicated.bed.kubeconfig("third", "inside");
    const add = (context: string, file = "all") => ["add", "-p", path(file), "-c", context];
    const mistakes: [string[], string][] = [
      [add("nope"), 'has no context "nope"; it has "hub", "east", "other", "cloud"'],
      [add("other"), `${primaryName} is reserved for the primary; pass --name`],
      [add("second", "clash"), 'has a cluster "east" with another server'],
      [add("cloud"), '--allow-credential-plugin "login" both to the controller and here'],
      [add("hub"), "is taken for the primary"],
      [[...add("east"), "--kubeconfig", third], "has no ClusterDetectors"],
      [["activate", "-p", third], "has no ClusterDetectors"],
      [["remove", "-c", "nope"], 'there is no context "nope"; Secret kubeconfig/config has "'],
    ];
    const before = await secrets().get("secrets", "config");
    const outcomes = await Promise.all(mistakes.map(([args]) => attempt(args)));
    expect(outcomes).toEqual(
      mistakes.map(([, said]) => ({ code: 2, stdout: "", stderr: expect.stringContaining(said) })),
    );
    expect(await secrets().get("secrets", "config")).toEqual(before);
    expect(await replicated.west.get("namespaces", "kubeconfig")).toBeUndefined();
    expect(existsSync(path(".plumber"))).toBe(false);
  });

  test("an allowed plug-in is stored, but the controller has its own say", async () => {
    const exec = { apiVersion: "client.authentication.k8s.io/v1", command: "login" };
    const { path, cluster } = workstation({
      one: kubeconfigWith([{ ...replicated.contexts.west, credential: { exec } }]),
    });
    await cluster(["add", "-p", path("one"), "-c", "west", "--name", "cloud", "--allow-credential-plugin", "login"]);
    await unknown("cloud.cloud", /plug-in "login" is not allowed/);
    expect((await cluster(["view"])).stdout).toMatch(/cloud\.cloud +secondary +UNKNOWN +.*is not allowed/);
    await cluster(["remove", "-c", "cloud"]);
  });

  test("certificates and tokens in files are inlined, and each replaces the last without a restart", async () => {
    const { primary, east, bed, contexts, controller } = replicated;
    const { path, cluster } = workstation();
    const { pid } = controller.process;

    async function certificate(name: string) {
      await issueCertificate(bed.path("provider", "ca"), path(name), `/CN=${name}/O=system:masters`);
      secret(readFileSync(path(`${name}.key`), "utf8"));
      return { user: name, credential: { "client-certificate": `${name}.crt`, "client-key": `${name}.key` } };
    }
    async function token(name: string) {
      const identity = new Identity(east, name);
      await identity.create();
      await identity.grant(shippedRole("replicator.yaml", "ClusterRole", "twinlet-replica-target"));
      await identity.writeKubeconfig(path(name));
      writeFileSync(path(name), `${secret(parse(readFileSync(path(name), "utf8")).users[0].user.token)}\n`);
      return { user: identity.user, credential: { tokenFile: name } };
    }

    await primary.create(aReplicator("rotated"));
    await replicated.synced("rotated");
    for (const { user, credential } of [
      await certificate("first"),
      await certificate("second"),
      await token("third"),
    ]) {
      writeFileSync(path("config"), kubeconfigWith([{ ...contexts.east, user: "renamed", credential }]));
      const { stdout } = await cluster(["add", "-p", path("config"), "-c", "east"]);
      expect(stdout).toMatch(/^Updated .*\n.* is east\.admin-east\n$/);
      await eventually(async () => (await east.audit(user)).length > 0);
      await primary.patch("replicators", "rotated", { spec: { configMapData: { greeting: user } } });
      await replicated.synced("rotated");
      await eventually(async () => (await east.audit(user, { writes: true })).length > 0);
      expect((await east.in("rotated").get("configmaps", "rotated")).data.greeting).toBe(user);
    }
    expect([controller.process.pid, controller.process.isRunning]).toEqual([pid, true]);
  });

  test("remove warns of the Replicators that have objects there, and leaves those alone", async () => {
    const { stderr } = await workstation().cluster(["remove", "-c", "west"]);
    expect(stderr).toMatch(/still have objects on west\.admin-west.*: rotated\. .*abandon-clusters=west\.admin-west/);
    await detectors().waitForDeletion("clusterdetectors", westName);
    await replicated.primary.waitFor("replicators", "rotated", ({ status }) => status.synced === "not synced");
    expect(await replicated.west.in("rotated").get("deployments", "rotated")).toBeDefined();
    await replicated.register();
    await running(westName);
    await replicated.synced("rotated");
  });
});

describe("a detector", () => {
  test("says why a credential or a server's certificate is refused, until it is mended", async () => {
    const { east, west } = replicated.contexts;
    const faults: [object, RegExp][] = [
      [{ credential: { token: secret("a-token-that-nobody-issued") } }, /credential is refused: Unauthorized/],
      [{ credential: {} }, /credential is refused: .*system:anonymous/],
      [{ ca: east.ca }, /TLS with west\.admin-west fails/],
    ];
    for (const [fault, reason] of faults) {
      await replicated.register([east, { ...west, ...fault }]);
      await unknown(westName, reason);
      await running(eastName);
    }
    await replicated.register();
    await running(westName);
  });

  test("refuses a local file or a plug-in, for that context alone", async () => {
    const { east, west } = replicated.contexts;
    const path = scratchFiles({ token: east.credential["token"] });
    const exec = { apiVersion: "client.authentication.k8s.io/v1", command: "touch", args: [path("ran")] };
    const odd = (name: string, credential: object) => ({
      ...east,
      context: name,
      cluster: name,
      user: "u",
      credential,
    });
    await replicated.register([
      odd("file", { tokenFile: path("token") }),
      { ...odd("exec", { exec }), user: "v" },
      east,
      west,
    ]);
    await unknown("file.u", /tokenFile names a local file/);
    await unknown("exec.v", /--allow-credential-plugin "touch"/);
    await Promise.all([eastName, westName].map(running));
    expect(existsSync(path("ran"))).toBe(false);
  });

  test("outlasts a broken Secret, whose clusters go on working", async () => {
    const { primary, west, contexts } = replicated;
    await replicated.register();
    await detectors().waitForDeletion("clusterdetectors", "exec.v");
    await store(`users:\n- user: {token: "${contexts.west.credential["token"]}\n`);
    await eventually(async () =>
      expect(await secrets().events("config")).toContainEqual(
        expect.objectContaining({ reason: "InvalidKubeconfig", message: expect.stringContaining("is not valid YAML") }),
      ),
    );
    await primary.patch("replicators", "rotated", { spec: { configMapData: { greeting: "still" } } });
    await west.in("rotated").waitFor("configmaps", "rotated", ({ data }) => data.greeting === "still");
    await Promise.all([eastName, westName].map(running));

    const { path, attempt } = workstation({ one: kubeconfigWith([contexts.east]) });
    expect((await attempt(["add", "-p", path("one"), "-c", "east"])).stderr).toMatch(
      /config: line \d is not valid YAML/,
    );
  });

  test("outlasts it through a restart too, and gives it as the reason", async () => {
    await replicated.controller.restart();
    await unknown(westName, /is not valid YAML/);
    expect(await replicated.west.in("rotated").get("deployments", "rotated")).toBeDefined();
    await replicated.register();
    await running(westName);
  });

  test("takes over a Secret and a detector as plumber left them", async () => {
    const { east, west } = replicated.contexts;
    const { credential } = replicated.bed.adminAccess("provider");
    await detectors().create({
      apiVersion: "plumber.jnytnai0613.github.io/v1",
      kind: "ClusterDetector",
      metadata: {
        name: "v1262-cluster.kubernetes-admin2",
        labels: { "app.kubernetes.io/role": "secondary", tier: "a" },
      },
      spec: { context: "secondary1", cluster: "v1262-cluster", user: "kubernetes-admin2" },
    });
    await store(`apiVersion: v1
clusters:
- cluster:
    server: ${hub().server}
  name: kubernetes
- cluster:
    certificate-authority-data: ${base64(east.ca)}
    server: ${east.server}
  name: v1262-cluster
contexts:
- context:
    cluster: kubernetes
    user: kubernetes-admin
  name: primary
- context:
    cluster: v1262-cluster
    user: kubernetes-admin2
  name: secondary1
current-context: ""
kind: Config
preferences: {}
users:
- name: kubernetes-admin
  user: {}
- name: kubernetes-admin2
  user:
    client-certificate-data: ${base64(credential["cert"])}
    client-key-data: ${base64(secret(credential["key"].toString()))}
`);
    expect((await running("v1262-cluster.kubernetes-admin2")).metadata.labels.tier).toBe("a");
    await running(primaryName);

    const before = await stored();
    const { path, cluster } = workstation({ one: kubeconfigWith([west]) });
    await cluster(["add", "-p", path("one"), "-c", "west"]);
    expect((await cluster(["view"])).stdout.match(/^\S+/gm)).toEqual(["CONTEXT", "primary", "secondary1", "west"]);
    await cluster(["remove", "-c", "west"]);
    expect(await stored()).toEqual(before);
  });

  test("stays without its context for as long as a Replicator selects it", async () => {
    const { primary } = replicated;
    const name = "v1262-cluster.kubernetes-admin2";
    await primary.create(aReplicator("chosen", { targetCluster: [], targetSelector: { matchLabels: { tier: "a" } } }));
    await replicated.synced("chosen");
    await replicated.register();
    await unknown(name, /no context for it; this stays while Replicator chosen selects it/);
    await primary.patch("replicators", "chosen", { spec: { targetSelector: null } });
    await detectors().waitForDeletion("clusterdetectors", name);
  });

  test("follows its API server down and up again", async () => {
    await replicated.register();
    await Promise.all([eastName, westName].map(running));
    replicated.bed.processes.stop("third-apiserver");
    await unknown(westName, /API server is not usable: .*ECONNREFUSED/);
    await running(eastName);
    replicated.bed.processes.start("third-apiserver");
    expect((await running(westName)).status.reason).toBeUndefined();
  });
});
