import { expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { Live } from "../util/live.ts";
import { keepCertificateSigned, nodeIdentity, selfSignedPair } from "./certificates.ts";

const dayMs = 24 * 3600 * 1000;
const identity = nodeIdentity("node", "192.0.2.1");
const issued = selfSignedPair(identity);

// The signer below has one certificate, so every request needs that one's key.
vi.mock("../util/certificates/x509.ts", async (original) => ({
  ...(await original<object>()),
  certificateRequest: () => ({ request: "", key: issued.key }),
}));

async function aSignedYear() {
  vi.useFakeTimers();
  const life = new AbortController();
  afterTest(() => {
    life.abort();
    vi.useRealTimers();
  });
  const client = {
    transport: life,
    create: vi.fn(async () => ({ metadata: { name: "request" } })),
    get: async () => ({ status: { certificate: btoa(issued.cert) } }),
  };
  const pair = new Live(undefined);
  void keepCertificateSigned({ client, log: { info() {} } }, pair, { nodeName: "node", identity, report() {} });
  await vi.advanceTimersByTimeAsync(1000);
  expect(pair.value).toEqual(issued);
  return client.create;
}

test("a certificate is renewed late in its life, however long that is", { timeout: 60_000 }, async () => {
  const create = await aSignedYear();
  await vi.advanceTimersByTimeAsync(250 * dayMs);
  expect(create).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(80 * dayMs);
  expect(create).toHaveBeenCalledTimes(2);
});

test("a certificate is renewed soon after a long sleep of the machine", async () => {
  const create = await aSignedYear();
  vi.setSystemTime(Date.now() + 340 * dayMs);
  await vi.advanceTimersByTimeAsync(dayMs / 24);
  expect(create).toHaveBeenCalledTimes(2);
});
