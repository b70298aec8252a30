import { expect, test } from "vitest";
import { fileSourcesOf, NoTrustBundle, ProjectedVolumes } from "./projected-volumes.ts";

const sources = [
  { serviceAccountToken: { path: "token" } },
  { configMap: { name: "other" } },
  { clusterTrustBundle: { name: "roots", path: "ca" } },
];
const pod = { metadata: { name: "a" }, spec: { containers: [], volumes: [{ name: "v", projected: { sources } }] } };
const now = 1_000_000;
const old = (path: string, refreshAt: number) => ({ volume: "v", path, content: "old", refreshAt });
const due = [old("token", now), old("ca", now)];

async function refresh({ previous = [], data = {}, lifetimeSeconds = 3600 }) {
  const working = { token: async () => ({ value: "new", lifetimeSeconds }), trustAnchors: async () => "new" };
  const failures = [];
  const volumes = new ProjectedVolumes({ ...working, ...data }, () => now);
  const files = await volumes.refresh(pod, fileSourcesOf(pod), previous, (error, { path }, isKept) =>
    failures.push([error, path, isKept]),
  );
  return { files, failures, contents: Object.fromEntries(files.map(({ path, content }) => [path, content])) };
}

test.for([
  { name: "are filled at first", previous: [], want: { token: "new", ca: "new" } },
  { name: "renew a due token alone", previous: [due[0], old("ca", now + 1)], want: { token: "new", ca: "old" } },
  { name: "renew a due bundle alone", previous: [old("token", now + 1), due[1]], want: { token: "old", ca: "new" } },
  { name: "gain one that was left out", previous: [old("ca", now + 1)], want: { token: "new", ca: "old" } },
])("projected files $name", async ({ previous, want }) => {
  expect(await refresh({ previous })).toEqual({ contents: want, failures: [], files: expect.anything() });
});

test.for([
  { lifetimeSeconds: 1000, latestMs: 800_000 },
  { lifetimeSeconds: 1_000_000, latestMs: 86_400_000 },
])("a token of $lifetimeSeconds s is renewed shortly before $latestMs ms", async ({ lifetimeSeconds, latestMs }) => {
  const [token, bundle] = (await refresh({ lifetimeSeconds })).files;
  expect(token.expiresAt).toBe(now + lifetimeSeconds * 1000);
  expect(token.refreshAt).toBeLessThanOrEqual(now + latestMs);
  expect(token.refreshAt).toBeGreaterThanOrEqual(now + latestMs * 0.95);
  expect(bundle.refreshAt).toBe(now + 60_000);
});

const failure = new Error("forbidden");
const fail = () => Promise.reject(failure);

test.for([
  {
    name: "bundle is gone",
    given: { data: { trustAnchors: async () => undefined }, previous: due },
    want: { contents: { token: "new", ca: "old" }, failures: [[expect.any(NoTrustBundle), "ca", true]] },
  },
  {
    name: "bundle is forbidden",
    given: { data: { trustAnchors: fail }, previous: due },
    want: { contents: { token: "new", ca: "old" }, failures: [[failure, "ca", true]] },
  },
  {
    name: "bundle was never seen",
    given: { data: { trustAnchors: fail } },
    want: { contents: { token: "new" }, failures: [[failure, "ca", false]] },
  },
  {
    name: "token is forbidden",
    given: { data: { token: fail }, previous: due },
    want: { contents: { token: "old", ca: "new" }, failures: [[failure, "token", true]] },
  },
])("when a pod's $name, its other files are renewed", async ({ given, want }) => {
  const { files, ...found } = await refresh(given);
  expect(found).toEqual(want);
  for (const { content, refreshAt } of files) if (content === "old") expect(refreshAt).toBe(now + 10_000);
});
