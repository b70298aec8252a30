import { expect, test } from "vitest";
import { records } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { ProjectedVolumes } from "../../../src/backend/projected-volumes.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { digest } from "../../../src/kube/objects.ts";
import { tokenKey } from "../../../src/translate/tokens.ts";
import { aContext } from "../../../test/support/context.ts";
import { ensureTokenSecret } from "./token-secrets.ts";

const withSources = (uid: string, ...sources: object[]) => ({
  metadata: { namespace: "n", name: "p", uid },
  spec: { containers: [], volumes: [{ name: "v", projected: { sources } }] },
});
const [token, ca] = ["token", "ca"].map((path) => tokenKey("v", { path }));
const pod = withSources(
  "1",
  { serviceAccountToken: { path: "token" } },
  { clusterTrustBundle: { name: "roots", path: "ca" } },
);
const twin = withSources("twin", { secret: { name: "p-token-1", items: [{ key: token }, { key: ca }] } });

/** Returns the Secret that was created or the patch that was sent, if any. */
async function ensure(current?: object, changedData = {}) {
  let written;
  const write = async (...args) => (written = args.at(-1));
  const client = { create: write, patch: write };
  const cache = { state: () => "ready", wake() {}, get: () => current, assume: (secret) => secret, client };
  const data = { token: async () => ({ value: "t", lifetimeSeconds: 3600 }), trustAnchors: async () => "pem" };
  const volumes = new ProjectedVolumes({ ...data, ...changedData });
  await ensureTokenSecret(pod, twin, { cache: cache as never, volumes, context: aContext() });
  return written;
}

const stored = await ensure();
const { annotations } = stored.metadata;
const due = { ...stored, metadata: { ...stored.metadata, annotations: { ...annotations, [records.renewAt]: "" } } };
const noBundle = { trustAnchors: async () => undefined };

test("a token Secret records the digest of its trust anchors in the stored format", () => {
  expect(annotations["twinlet.dev/trust-anchors"]).toBe(digest([[ca, "pem"]]));
});

test.for([
  { name: "is created with all its files", want: { [token]: btoa("t"), [ca]: btoa("pem") } },
  { name: "is not written while it is current", current: stored, want: undefined },
  { name: "is renewed when it is due", current: due, want: stored.data },
  {
    name: "follows a changed bundle",
    current: stored,
    data: { trustAnchors: async () => "new" },
    want: { ...stored.data, [ca]: btoa("new") },
  },
  { name: "keeps the file of a bundle that is gone", current: stored, data: noBundle, want: { [token]: btoa("t") } },
])("a token Secret $name", async ({ current, data, want }) => {
  expect((await ensure(current, data))?.data).toEqual(want);
});

test.for([
  {
    data: noBundle,
    want: "cannot fill the file ca: no ClusterTrustBundle in this cluster matches roots as the pod asks",
  },
  {
    data: { token: () => Promise.reject(new ApiError(403, { message: "forbidden" })) },
    want: "this cluster issued no token for the pod: forbidden",
  },
])("a new token Secret is refused with $want", async ({ data, want }) => {
  await expect(ensure(undefined, data)).rejects.toStrictEqual(new Refused(want));
});
