import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { anOrder, processRig, sh, soon } from "../../test/support/process-rig.ts";
import { downwardValue, expand } from "./environment.ts";
import { refusalOf } from "./refusals.ts";

const map = (data) => ({ metadata: { name: "c" }, data });
const secret = { metadata: { name: "s" }, data: { key: btoa("hush") } };
const mount = (name, mountPath, more = {}) => ({ name, mountPath, ...more });

test.each([
  ["$(A)-$(B)", "a-$(B)"],
  ["$$(A) $$$(A)", "$(A) $a"],
  ["$A $(A $", "$A $(A $"],
])("%s expands to %s", (text, want) => {
  expect(expand(text, new Map([["A", "a"]]))).toBe(want);
});

test.each([
  [{ fieldRef: { fieldPath: "metadata.labels" } }, 'a="1"\nb="x\\"y"'],
  [{ fieldRef: { fieldPath: "metadata.labels['constructor']" } }, ""],
  [{ fieldRef: { fieldPath: "status.hostIP" } }, "127.0.0.9"],
  [{ resourceFieldRef: { resource: "requests.cpu" } }, "1"],
  [{ resourceFieldRef: { resource: "requests.cpu", divisor: "1m" } }, "250"],
  [{ resourceFieldRef: { resource: "limits.memory", divisor: "1Mi" } }, "1024"],
])("the downward API gives %j as %j", (source, want) => {
  const order = anOrder("p", {});
  order.pod.metadata.labels = { b: 'x"y', a: "1" };
  const container = { resources: { requests: { cpu: "250m" } } };
  expect(downwardValue({ order, capacity: { memory: "1Gi" } }, source, container)).toBe(want);
});

const volumes = [{ name: "v", emptyDir: {} }];
const root = { uid: 0, gid: 0 };
test.each([
  { want: undefined, container: { resources: { limits: { cpu: "1" } }, ports: [{ containerPort: 80 }] } },
  { want: "--namespaces", policy: { namespaces: ["other"] } },
  { want: "--allow-root", policy: { self: root } },
  { want: undefined, policy: { self: root }, spec: { securityContext: { runAsUser: 1000 } } },
  { want: "runAsNonRoot", policy: { self: root, allowRoot: true }, spec: { securityContext: { runAsNonRoot: true } } },
  { want: "only as 501:20", container: { securityContext: { runAsUser: 7 } } },
  { want: "no command", container: { command: undefined, args: ["x"] } },
  { want: "tty", container: { tty: true } },
  { want: "gRPC probes", container: { livenessProbe: { grpc: { port: 1 } } } },
  { want: "loopback only", container: { livenessProbe: { httpGet: { host: "a.invalid", port: 1 } } } },
  { want: "hostPath volumes", spec: { volumes: [{ name: "v", hostPath: { path: "/" } }] } },
  { want: "not valid", spec: { volumes: [{ name: "../v", emptyDir: {} }] } },
  { want: "not valid", container: { name: "../c" } },
  { want: "leave", spec: { volumes: [{ name: "v", secret: { items: [{ key: "k", path: "a/../../b" }] } }] } },
  { want: "leave", container: { workingDir: "/../.." } },
  { want: "leave", container: { terminationMessagePath: "../x" } },
  { want: "leave", spec: { volumes }, container: { volumeMounts: [mount("v", "/../x")] } },
  { want: "leave", spec: { volumes }, container: { volumeMounts: [mount("v", "/x", { subPath: "/etc" })] } },
])("refusal $want for $container $spec $policy", ({ want, container, spec, policy }) => {
  const { pod } = anOrder("p", { containers: [sh("true", container)], ...spec });
  const refusal = refusalOf(pod, "lab", { namespaces: ["lab"], self: { uid: 501, gid: 20 }, ...policy });
  expect(refusal).toEqual(want && expect.stringContaining(want));
});

describe.concurrent("a process pod", () => {
  test("gets its own variables, untouched, and none of the provider's", async (context) => {
    const rig = processRig(context);
    const env = [
      { name: "a.b", value: "$(P_k) `id` '\"" },
      { name: "IFS", value: "1" },
      { name: "S", valueFrom: { secretKeyRef: { name: "s", key: "key" } } },
      { name: "GONE", valueFrom: { configMapKeyRef: { name: "c", key: "none", optional: true } } },
    ];
    const envFrom = [{ prefix: "P_", configMapRef: { name: "c" } }, { secretRef: { name: "none", optional: true } }];
    const containers = [{ name: "main", command: ["env"], args: ["ARG=$(S); $HOME"], env, envFrom }];
    await rig.run("p", { containers }, { configMaps: [map({ k: "v" })], secrets: [secret] });
    await rig.reaches("p", "Succeeded");
    const lines = (await rig.logs("p")).trim().split("\n");
    expect(lines.filter((line) => !/^(PWD|SHLVL|_|__CF\w+)=/.test(line)).sort()).toEqual([
      "ARG=hush; $HOME",
      `HOME=${rig.root("p")}`,
      "HOSTNAME=p",
      "IFS=1",
      "PATH=/usr/bin:/bin",
      "P_k=v",
      "S=hush",
      `TMPDIR=${rig.root("p", "tmp")}`,
      `TWINLET_ROOT=${rig.root("p")}`,
      "a.b=v `id` '\"",
    ]);
  });

  test("waits for what it refers to", async (context) => {
    const rig = processRig(context);
    const spec = {
      containers: [sh("true", { envFrom: [{ secretRef: { name: "s" } }] })],
      volumes: [{ name: "v", configMap: { name: "c" } }],
    };
    await rig.run("p", spec);
    await soon(() => expect(rig.main("p").state.waiting.message).toContain('configmap "c" not found'));
    await rig.run("p", spec, { configMaps: [map({})] });
    await soon(() => expect(rig.main("p").state.waiting.reason).toBe("CreateContainerConfigError"));
    await rig.run("p", spec, { configMaps: [map({})], secrets: [secret] });
    await rig.reaches("p", "Succeeded");
  });

  test.for(["configMaps", "bundle"])("gets a new token in a volume that has lost its %s", async (lost, context) => {
    const rig = processRig(context);
    const sources = [
      { serviceAccountToken: { path: "token" } },
      { configMap: { name: "c" } },
      { clusterTrustBundle: { name: "roots", path: "roots" } },
    ];
    const spec = {
      containers: [sh("exec sleep 100", { volumeMounts: [mount("v", "/v")] })],
      volumes: [{ name: "v", projected: { sources } }],
    };
    const file = (path: string, content: string) => ({ volume: "v", path, content });
    const [configMaps, bundle] = [[map({ k: "kept" })], [file("roots", "kept")]];
    await rig.run("p", spec, { configMaps, projectedFiles: [file("token", "old"), ...bundle] });
    await rig.reaches("p", "Running");
    const left = { configMaps, bundle, [lost]: [] };
    await rig.run("p", spec, { configMaps: left.configMaps, projectedFiles: [file("token", "new"), ...left.bundle] });
    const read = (name: string) => readFileSync(rig.root("p", "v", name), "utf8");
    await soon(() => expect(["token", "k", "roots"].map(read)).toEqual(["new", "kept", "kept"]));
  });

  test("finds its mounts under its root, sees them change, and keeps Secrets private", async (context) => {
    const rig = processRig(context);
    const namespace = { path: "namespace", fieldRef: { fieldPath: "metadata.namespace" } };
    const sources = [
      { serviceAccountToken: { path: "token" } },
      { configMap: { name: "kube-root-ca.crt", items: [{ key: "ca.crt", path: "ca.crt" }] } },
      { downwardAPI: { items: [namespace] } },
    ];
    const volumeMounts = [
      mount("c", "/app/config"),
      mount("e", "/app", { subPath: "sub" }),
      mount("s", "/etc/key", { subPath: "deep/key" }),
      mount("t", "/var/run/sa"),
    ];
    const spec = {
      containers: [sh("exec sleep 100", { volumeMounts, workingDir: "/app" })],
      volumes: [
        { name: "e", emptyDir: {} },
        { name: "c", configMap: { name: "c" } },
        { name: "s", secret: { secretName: "s", items: [{ key: "key", path: "deep/key" }] } },
        { name: "t", projected: { sources } },
      ],
    };
    const send = (data, content) =>
      rig.run("p", spec, {
        configMaps: [map(data)],
        secrets: [secret],
        projectedFiles: [{ volume: "t", path: "token", content }],
      });
    const read = async () =>
      (await rig.exec("p", ["sh", "-c", 'ls config; cat config/*; cd "$TWINLET_ROOT"; cat etc/key var/run/sa/*']))
        .stdout;
    await send({ a: "1" }, "-t1").then(() => rig.reaches("p", "Running"));
    expect(await read()).toBe("a\n1hushlab-t1");
    await send({ b: "2" }, "-t2");
    expect(await read()).toBe("b\n2hushlab-t2");
    const files = [rig.root("p", "etc/key"), rig.root("p", "var/run/sa/token"), rig.path("p", "order.json")];
    expect([rig.stateDir, ...files].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600, 0o600, 0o600]);
  });

  test("cannot lead the provider out of its folder by links, keys or expanded paths", async (context) => {
    const rig = processRig(context);
    const outside = join(rig.folder, "outside");
    mkdirSync(outside);
    writeFileSync(join(outside, "..kept"), "private");
    const plant = `ln -s ${outside} e/out; ln -s ${outside}/..kept dev/termination-log
      cd ../../volumes; mv c moved; ln -s ${outside} c`;
    const spec = {
      initContainers: [sh(plant, { name: "init", volumeMounts: [mount("e", "/e")] })],
      containers: [
        sh("true", { volumeMounts: [mount("e", "/e", { subPath: "out/new" })] }),
        sh("true", { name: "b", volumeMounts: [mount("e", "/e")], workingDir: "/e/out/new" }),
        sh("true", { name: "c", volumeMounts: [mount("e", "/e"), mount("c", "/e/out/new")] }),
        sh("true", {
          name: "d",
          env: [{ name: "UP", value: "../../../../../outside/new" }],
          volumeMounts: [mount("e", "/e", { subPathExpr: "$(UP)" })],
        }),
      ],
      volumes: [
        { name: "e", emptyDir: {} },
        { name: "c", configMap: { name: "c" } },
      ],
    };
    await rig.run("p", spec, { configMaps: [map({ "../../../../../../outside/new": "" })] });
    await soon(() => expect(rig.main("p").state.waiting.message).toContain('must not contain ".."'));
    await rig.run("p", spec, { configMaps: [map({ a: "1" })] });
    const reasons = () => rig.status("p").containerStatuses.map(({ state }) => state.waiting?.reason);
    await soon(() => expect(reasons()).toEqual(Array(4).fill("CreateContainerConfigError")));
    expect(rig.status("p").initContainerStatuses[0].state.terminated.message).toBeUndefined();
    await rig.run("p", spec, { configMaps: [map({ a: "2" })] });
    await rig.delete("p").then(() => rig.close());
    expect(readdirSync(outside)).toEqual(["..kept"]);
    expect(readdirSync(join(rig.stateDir, "trash"))).toEqual([]);
  });

  test("runs as the user that it names, or is refused where that cannot be", async (context) => {
    const rig = processRig(context, { allowRoot: false });
    const script = "id -u >/dev/stdout; id -G; cat s/key; touch mine; cat ../../../order.json 2>/dev/null";
    const spec = {
      securityContext: { runAsUser: 54321 },
      containers: [sh(script, { volumeMounts: [mount("s", "/s")] })],
      volumes: [{ name: "s", secret: { secretName: "s" } }],
    };
    const running = rig.run("p", spec, { secrets: [secret] });
    if (process.getuid() !== 0) return expect(running).rejects.toThrow("not root");
    await running.then(() => rig.reaches("p", "Failed"));
    expect(await rig.logs("p")).toBe("54321\n54321\nhush");
    expect(readFileSync(rig.root("p", "mine"), "utf8")).toBe("");
    await expect(rig.run("root", { containers: [sh("true")] })).rejects.toThrow("--allow-root");
    expect(existsSync(rig.path("root"))).toBe(false);
  });
});
