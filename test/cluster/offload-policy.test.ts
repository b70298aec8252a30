import { readFileSync } from "node:fs";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parse, parseAllDocuments, stringify } from "yaml";
import { offloadingPolicy } from "../../src/admin/offload-policy/policy.ts";
import { withVirtualClass } from "../../src/api/claim-class.ts";
import { placed } from "../../src/api/placement-rules.ts";
import {
  aDeployment,
  Agent,
  aPod,
  bed,
  eventually,
  eventuallyFinds,
  eventuallySucceeds,
  isReady,
  needsNewer,
  startPrivateBed,
  twinlet,
  usePrivateBed,
  virtualNodeToleration,
  type Cluster,
} from "../support/index.ts";
import { aClaim, claims, isBound, mounting } from "../support/storage.ts";

// Policies, the default StorageClass and the absence of a controller are all cluster-wide, so the bed is private.
const clusters = usePrivateBed({ shape: "simulated", homeNode: true });
const label = "twinlet.dev/offloading";
const policyKinds = ["mutatingadmissionpolicies", "mutatingadmissionpolicybindings"];
const manifest = (name: string) => parse(readFileSync(new URL(`../../manifests/${name}`, import.meta.url), "utf8"));
const aClass = (name: string, isDefault: boolean) => ({
  apiVersion: "storage.k8s.io/v1",
  kind: "StorageClass",
  metadata: { name, annotations: { "storageclass.kubernetes.io/is-default-class": `${isDefault}` } },
  provisioner: "example.com/disk",
});

function dryRun(namespace: Cluster, plural: string, object: object) {
  return namespace.request("POST", `/api/v1/namespaces/${namespace.namespace}/${plural}?dryRun=All`, object);
}

function run(verb: string, args: string[], cluster = clusters.consumer) {
  return twinlet([verb, "namespace", ...args, `--kubeconfig=${cluster.kubeconfig}`, "--timeout=1m"]);
}

async function succeed(verb: string, ...args: string[]) {
  const result = await run(verb, args);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

beforeAll(async () => {
  const objects = [manifest("runtime-class.yaml"), manifest("storage-class.yaml"), aClass("standard", true)];
  await Promise.all(objects.map((object) => clusters.consumer.create(object)));
});

describe("on the API server", () => {
  beforeEach((context) => needsNewer(context, "MutatingAdmissionPolicy", "consumer"));

  const rule = (key: string, operator: string, ...values: string[]) => ({
    key,
    operator,
    ...(values[0] && { values }),
  });
  const term = (...matchExpressions: object[]) => ({ matchExpressions });
  const [south, gpu, ssd] = [rule("region", "In", "south", "east"), rule("gpu", "Exists"), rule("disk", "In", "ssd")];
  const pin = { matchFields: [rule("metadata.name", "In", "farm")] };
  const requiring = (...nodeSelectorTerms: object[]) => ({
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
  });
  const preferring = { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, preference: term(ssd) }] };
  const apart = { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: "zone", labelSelector: {} }] };
  const everything = { tolerations: [{ operator: "Exists" }] };
  const { key } = virtualNodeToleration;
  const specs = {
    plain: {},
    "tolerates everything": everything,
    "tolerates another effect": { tolerations: [{ operator: "Exists", effect: "NoSchedule" }] },
    "tolerates by value": { tolerations: [{ key, value: "true" }] },
    "tolerates another value": { tolerations: [{ key, value: "false" }] },
    "tolerates for a time": { tolerations: [{ ...virtualNodeToleration, tolerationSeconds: 5 }] },
    "has an empty affinity": { affinity: {} },
    "has a pod anti-affinity": { affinity: { podAntiAffinity: apart } },
    "prefers nodes": { affinity: { nodeAffinity: preferring } },
    "requires nodes": requiring(term(ssd, rule("cores", "Gt", "4")), pin, { ...pin, ...term(gpu) }),
    "requires nodes and tolerates everything": { ...requiring(term(ssd), pin), ...everything },
    "has an empty term": { ...requiring({}, term(ssd)), ...everything },
    "has a part of the selector": requiring(term(south), term(rule("region", "In", "south"))),
    "has the runtime class": { runtimeClassName: "liqo" },
    "has the runtime class and requires nodes": { runtimeClassName: "liqo", ...requiring(term(ssd), term(gpu)) },
  };
  const selectors = [[], [term(south, rule("staging", "DoesNotExist")), term(gpu), pin]];
  const allRules = ["LocalAndRemote", "Local", "Remote"].flatMap((strategy) =>
    selectors.map((selector) => ({ strategy, selector, runtimeClass: "liqo" })),
  );

  /** A namespace in which the policy for these rules is in force. */
  async function under(rules, claimRules?) {
    const { consumer } = clusters;
    const { name, revision, policy, binding } = offloadingPolicy(rules, claimRules);
    const apiVersion = "admissionregistration.k8s.io/v1";
    const namespace = await consumer.createNamespace(undefined, { [label]: name });
    await consumer.create({ apiVersion, kind: "MutatingAdmissionPolicy", ...policy });
    await consumer.create({ apiVersion, kind: "MutatingAdmissionPolicyBinding", ...binding });
    const probe = aPod("probe", { spec: { hostname: "twinlet probe" } });
    await eventually(async () => expect(await dryRun(namespace, "pods", probe).catch(String)).toContain(revision));
    return namespace;
  }

  /** What the scheduler reads. Terms are alternatives, so their order means nothing. */
  function scheduling({ spec: { tolerations, nodeSelector, affinity } }) {
    const sorted = structuredClone(affinity);
    sorted?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms.sort((a, b) =>
      JSON.stringify(a).localeCompare(JSON.stringify(b)),
    );
    return { tolerations, nodeSelector, affinity: sorted };
  }

  test.concurrent.for(allRules)(
    "$strategy with $selector.length terms places pods as the webhook does",
    async (rules) => {
      const [namespace, plain] = await Promise.all([under(rules), clusters.consumer.createNamespace()]);
      for (const [name, spec] of Object.entries(specs)) {
        const pod = aPod("web", { spec });
        // The second dry run gives the webhook's result the API server's form.
        const wanted = await dryRun(
          plain,
          "pods",
          aPod("web", { spec: scheduled(placed(await dryRun(plain, "pods", pod), rules)) }),
        );
        const got = await dryRun(namespace, "pods", pod);
        expect(scheduling(got), `a pod that ${name}`).toEqual(scheduling(wanted));
        const copy = await dryRun(namespace, "pods", aPod("copy", { spec: scheduled(got) }));
        expect(scheduling(copy), `the copy of a pod that ${name}`).toEqual(scheduling(got));
      }
    },
  );

  function scheduled({ spec: { tolerations, nodeSelector, affinity, runtimeClassName } }) {
    return { tolerations, nodeSelector, affinity, runtimeClassName };
  }

  test.concurrent("claims get the class that the webhook gives them", async () => {
    const claimRules = { storageClass: "liqo", defaults: ["standard"] };
    const namespace = await under(allRules.at(-1), claimRules);
    const source = { kind: "PersistentVolumeClaim", name: "other" };
    const cases = [
      [aClaim("none", undefined), "liqo"],
      [aClaim("default", "standard"), "liqo"],
      [aClaim("other", "fast"), "fast"],
      [aClaim("empty", ""), ""],
      [aClaim("named", "standard", {}, { volumeName: "disk" }), "standard"],
      [aClaim("selecting", "standard", {}, { selector: { matchLabels: { a: "b" } } }), "standard"],
      [aClaim("clone", "standard", {}, { dataSource: source }), "standard"],
      [aClaim("populated", "standard", {}, { dataSourceRef: source }), "standard"],
      [aClaim("tuned", "standard", {}, { volumeAttributesClassName: "gold" }), "standard"],
      [aClaim("old", undefined, { annotations: { "volume.beta.kubernetes.io/storage-class": "fast" } }), undefined],
    ] as const;
    for (const [claim, wanted] of cases) {
      expect((await dryRun(namespace, claims, claim)).spec.storageClassName, claim.metadata.name).toBe(wanted);
      expect(withVirtualClass(claim, claimRules).spec.storageClassName, claim.metadata.name).toBe(wanted);
    }
  });

  test.concurrent("text that looks like CEL stays a value", async () => {
    const text = "\"]}] + [\\ \n''' ${x}";
    const namespace = await under({ strategy: "Remote", selector: [term(rule(text, "Exists"))], runtimeClass: text });
    expect(await dryRun(namespace, "pods", aPod("web")).catch(String)).toContain(
      `Invalid value: ${JSON.stringify(text)}`,
    );
  });
});

describe("the command", () => {
  let agent: Agent;
  const remote = "--pod-offloading-strategy=Remote";
  const policyOf = async (name: string) => (await clusters.consumer.get("namespaces", name)).metadata.labels[label];
  const kindsWith = async (name: string) =>
    (await Promise.all(policyKinds.map((plural) => clusters.consumer.get(plural, name)))).filter(Boolean).length;
  const podOn = (home: Cluster, app: string, node: string) =>
    eventuallyFinds(async () =>
      (await home.list("pods", { labelSelector: `app=${app}` })).find(
        (pod) => pod.spec.nodeName === node && isReady(pod) && !pod.metadata.deletionTimestamp,
      ),
    );

  beforeAll(async () => {
    if (bed.isOldest("consumer")) return;
    await clusters.provider.create(aClass("disk", true));
    agent = new Agent({ clusters, namespaces: 2, flags: ["--enable-storage", "--node-extra-labels=region=south"] });
    await agent.setUp();
    return () => agent.dispose();
  });
  beforeEach((context) => {
    needsNewer(context, "MutatingAdmissionPolicy", "consumer");
    context.onTestFailed(() => agent.printLog());
  });

  test("moves an unedited Deployment and its claim to the virtual node, and back", async () => {
    const { home, twin, nodeName } = agent;
    const { stdout, stderr } = await succeed("offload", home.namespace, remote, "--selector=region=south");
    expect(stdout).toContain(`Offloaded namespace ${home.namespace} as ${twin.namespace} on ${nodeName}\n`);
    expect(stdout).toContain("get the class liqo");
    expect(stderr).not.toContain("Note:");

    const objects = [
      aClaim("data", undefined),
      aDeployment("db", 1, { spec: mounting("data") }),
      aDeployment("web", 1),
    ];
    const apply = () => home.kubectl(["apply", "-f-"], { input: objects.map((each) => stringify(each)).join("---\n") });
    await apply();
    const claim = await twin.waitFor(claims, "data");
    await clusters.provider.create({
      apiVersion: "v1",
      kind: "PersistentVolume",
      metadata: { name: "disk" },
      spec: {
        accessModes: claim.spec.accessModes,
        capacity: claim.spec.resources.requests,
        storageClassName: "disk",
        hostPath: { path: "/disk" },
        claimRef: { namespace: twin.namespace, name: "data" },
      },
    });
    await Promise.all([
      podOn(home, "web", nodeName),
      podOn(home, "db", nodeName),
      home.waitFor(claims, "data", isBound),
    ]);
    await apply();

    const policy = await policyOf(home.namespace);
    expect(await run("unoffload", [home.namespace])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--skip-confirm"),
    });
    expect(await policyOf(home.namespace)).toBe(policy);
    const ended = await succeed("unoffload", home.namespace, "--skip-confirm");
    expect(ended.stdout).toMatch(/no longer offloaded\nKept volume claim .*\/data,/);
    expect(await twin.list("pods")).toEqual([]);
    expect((await podOn(home, "web", "home")).spec.tolerations).not.toContainEqual(virtualNodeToleration);
    expect([await policyOf(home.namespace), await kindsWith(policy)]).toEqual([undefined, 0]);
    expect(await twin.get(claims, "data")).toBeDefined();
    expect((await succeed("unoffload", home.namespace)).stdout).toContain("is not offloaded");
  });

  test("reports pods that were there first, evicts them within their budget, and switches policies", async () => {
    const { home } = agent.namespaces[1];
    await home.create(aDeployment("web", 1));
    const { metadata } = await podOn(home, "web", "home");
    // The CRD alone does not make it the controller's job.
    await clusters.consumer.create(manifest("crds/offloading.liqo.io_namespaceoffloadings.yaml"));
    await eventuallySucceeds(() => home.request("GET", "/apis/offloading.liqo.io/v1beta1/namespaceoffloadings"));
    const first = await succeed("offload", home.namespace, remote, "-l", "region", "--storage-class=");
    expect(first.stderr).toContain(`do not follow the strategy: ${home.namespace}/${metadata.name};`);
    expect(first.stderr).toContain("not served on virtual nodes, since --storage-class is empty");
    expect((await dryRun(home, claims, aClaim("data", undefined))).spec.storageClassName).toBe("standard");
    const earlier = await policyOf(home.namespace);

    const spec = { minAvailable: 1, selector: { matchLabels: { app: "web" } } };
    await home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "web" }, spec });
    await home.waitFor("poddisruptionbudgets", "web", ({ status }) => status.currentHealthy === 1);
    const evicting = succeed("offload", home.namespace, remote, "--evict");
    await eventually(async () => (await kindsWith(earlier)) === 0);
    expect((await home.get("pods", metadata.name)).metadata.deletionTimestamp).toBeUndefined();
    await home.delete("poddisruptionbudgets", "web");
    expect((await evicting).stdout).toContain(`Evicted pod ${home.namespace}/${metadata.name}`);
    await podOn(home, "web", agent.nodeName);
  });

  test.concurrent("shares a policy, warns of a missing mapping, and is not held up by Pod Security", async () => {
    const { consumer } = clusters;
    await consumer.createNamespace("red", { "pod-security.kubernetes.io/enforce": "restricted" });
    const blue = await consumer.createNamespace("blue");
    const { stderr } = await succeed("offload", "red", "blue");
    expect(stderr).toContain(`namespace red is not mapped on ${agent.nodeName}, so its pods stay Pending there`);
    expect(stderr).toContain("use the strategy Remote, or pass --storage-class liqo");
    const policy = await policyOf("red");
    expect(await policyOf("blue")).toBe(policy);
    expect((await run("offload", ["red", "--by=controller"])).stderr).toContain("is offloaded by a policy; unoffload");
    expect((await run("unoffload", ["red", "--delete-data"])).stderr).toContain("delete the volume claims");
    await succeed("unoffload", "red", "--skip-confirm");
    expect(await kindsWith(policy)).toBe(2);
    expect((await dryRun(blue, "pods", aPod("web"))).spec.tolerations).toContainEqual(virtualNodeToleration);
  });

  test.concurrent("prints objects that kubectl takes, and a NamespaceOffloading unless asked for them", async () => {
    const { stdout, stderr } = await succeed("offload", "shop", "--by=policy", "-l", "tier=gold", "-oyaml");
    const [policy, binding] = parseAllDocuments(stdout).map((document) => document.toJS());
    expect([policy.kind, binding.kind]).toEqual(["MutatingAdmissionPolicy", "MutatingAdmissionPolicyBinding"]);
    expect(stderr).toContain(`kubectl label --overwrite namespace shop ${label}=${policy.metadata.name}`);
    await clusters.consumer.kubectl(["apply", "--dry-run=server", "-f-"], { input: stdout });
    expect(await kindsWith(policy.metadata.name)).toBe(0);
    expect((await succeed("offload", "shop", "-oyaml")).stdout).toContain("kind: NamespaceOffloading");
  });

  test.concurrent("gives one twin's name to several namespaces only with --share", async () => {
    const args = ["red", "blue", "--remote-namespace-name=lent", "-oyaml"];
    expect(await run("offload", args)).toMatchObject({ code: 2, stderr: expect.stringContaining("pass --share") });
    const printed = parseAllDocuments((await succeed("offload", ...args, "--share")).stdout);
    const shared = {
      metadata: { annotations: { "twinlet.dev/share": "true" } },
      spec: { remoteNamespaceName: "lent" },
    };
    expect(printed.map((document) => document.toJS())).toMatchObject([shared, shared]);
  });

  test.concurrent.for([
    ["kube-system", "cannot be offloaded"],
    ["nowhere", "there is no namespace nowhere"],
    ["default --remote-namespace-name=lent", "the agent's --map names the twin namespaces"],
    ["default --storage-class=standard", "there is no class standard with the provisioner liqo.io/storage; use liqo"],
  ])("refuses %s", async ([line, reason]) => {
    expect(await run("offload", line.split(" "))).toMatchObject({ code: 2, stderr: expect.stringContaining(reason) });
    expect(await policyOf("default")).toBeUndefined();
  });
});

test("a cluster without the kind is told what to do instead", async (context) => {
  const off = policyKinds.map((plural) => `admissionregistration.k8s.io/v1/${plural}=false`).join(",");
  const flags = ["--feature-gates=MutatingAdmissionPolicy=false", `--runtime-config=${off}`];
  const { consumer } = bed.isOldest("consumer")
    ? clusters
    : await startPrivateBed(context, { shape: "simulated", apiServerFlags: { consumer: flags } });
  const { code, stderr } = await run("offload", ["default"], consumer);
  expect(code).toBe(2);
  expect(stderr).toMatch(
    /--feature-gates=MutatingAdmissionPolicy=true --runtime-config=.*"twinlet install".*toleration.*runtimeClassName: liqo/,
  );
});
