import { isFinished } from "../../src/kube/pods.ts";
import type { ConfigMap, Pod, Secret } from "../../src/kube/types.ts";
import { pause } from "../../src/util/time.ts";
import { exitCodeOf, assertEqual, type Check, type PodFields, type CheckContext } from "./check-context.ts";

// Logs are optional, so a script tells what it has found by its exit code.

/** A back end that cannot mount volumes puts them under this folder. On others the variable is empty. */
const root = "${TWINLET_ROOT}";

/** Writes a ConfigMap and a Secret of one name, a new one by default, and returns that name. */
async function putData(t: CheckContext, word: string, name = t.metadata().name): Promise<string> {
  const metadata = { namespace: t.harness.namespace, name };
  await t.harness.put<ConfigMap>({ apiVersion: "v1", kind: "ConfigMap", metadata, data: { WORD: `plain-${word}` } });
  const data = { WORD: Buffer.from(`secret-${word}`).toString("base64") };
  await t.harness.put<Secret>({ apiVersion: "v1", kind: "Secret", metadata, type: "Opaque", data });
  return name;
}

function mounting(volumes: NonNullable<Pod["spec"]["volumes"]>): PodFields {
  return { volumes, container: { volumeMounts: volumes.map(({ name }) => ({ name, mountPath: `/check/${name}` })) } };
}

function mountingData(name: string): PodFields {
  return mounting([
    { name: "plain", configMap: { name, defaultMode: 0o644 } },
    { name: "secret", secret: { secretName: name, defaultMode: 0o644 } },
  ]);
}

const holds = (volume: string, word: string): string => `grep -qx ${volume}-${word} "${root}/check/${volume}/WORD"`;

/** Runs the shell tests in a pod, and throws with the name of the first that fails. */
async function passes(t: CheckContext, tests: Record<string, string>, fields: PodFields): Promise<void> {
  const script = Object.values(tests).map((test, at) => `${test} || exit ${10 + at}`);
  const code = exitCodeOf(await t.runToEnd(script.join("; "), fields));
  const wrong = Object.keys(tests)[(code ?? 0) - 10];
  if (wrong) throw new Error(`${wrong} is missing or wrong`);
  assertEqual("the exit code", code, 0);
}

export const dataChecks: Check[] = [
  {
    name: "env comes from the pod, a ConfigMap and a Secret",
    async run(t) {
      const name = await putData(t, "one");
      const env = [
        { name: "OWN", value: "two words" },
        { name: "PLAIN", valueFrom: { configMapKeyRef: { name, key: "WORD" } } },
        { name: "SECRET", valueFrom: { secretKeyRef: { name, key: "WORD" } } },
      ];
      const tests = {
        "a plain value": '[ "$OWN" = "two words" ]',
        "a ConfigMap's value": '[ "$PLAIN" = plain-one ]',
        "a Secret's value": '[ "$SECRET" = secret-one ]',
        "a value of envFrom": '[ "$ALL_WORD" = plain-one ]',
      };
      await passes(t, tests, { container: { env, envFrom: [{ prefix: "ALL_", configMapRef: { name } }] } });
    },
  },
  {
    name: "files come from a ConfigMap and a Secret",
    async run(t) {
      const name = await putData(t, "one");
      const tests = { "the ConfigMap's file": holds("plain", "one"), "the Secret's file": holds("secret", "one") };
      await passes(t, tests, mountingData(name));
    },
  },
  {
    name: "files follow their ConfigMap and Secret",
    async run(t) {
      const name = await putData(t, "one");
      const script = `for _ in \`seq 1800\`; do ${holds("plain", "two")} && ${holds("secret", "two")} && exit; sleep 1; done; exit 1`;
      const pod = await t.running(script, mountingData(name));
      await putData(t, "two", name);
      // Left alone, a kubelet looks at a pod's volumes once a minute.
      while (!t.signal.aborted && !isFinished(t.agent.twin(pod)?.status)) {
        await t.update(await t.touch(pod));
        await pause(1000, t.signal);
      }
      assertEqual("the phase", t.agent.twin(pod)?.status.phase, "Succeeded");
    },
  },
  {
    name: "a service-account token arrives as a file",
    async run(t) {
      const serviceAccountToken = { path: "token", audience: "twinlet-check", expirationSeconds: 3600 };
      const fields = mounting([{ name: "api", projected: { defaultMode: 0o644, sources: [{ serviceAccountToken }] } }]);
      await passes(t, { "the token's file": `[ -s "${root}/check/api/token" ]` }, fields);
    },
  },
];
