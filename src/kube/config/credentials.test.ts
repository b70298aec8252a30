import { readFileSync, writeFileSync } from "node:fs";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { Credentials } from "./credentials.ts";

const [pair, nextPair] = await Promise.all([aKeyPair("one"), aKeyPair("two")]);
const cluster = { server: "https://127.0.0.1:6443", origin: "test" };
const credentialsFor = (config) => new Credentials(() => ({ ...cluster, ...config }));
const authorization = async (credentials) => (await credentials.get()).headers.authorization;

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date", "performance"] }));
afterEach(() => void vi.useRealTimers());

const cases = [
  { name: "a token", given: { token: { text: "abc\n" } }, headers: { authorization: "Bearer abc" } },
  {
    name: "a password",
    given: { basicAuth: { username: "a", password: "b" } },
    headers: { authorization: "Basic YTpi" },
  },
  { name: "no verification", given: { insecureSkipTlsVerify: true }, tls: { rejectUnauthorized: false } },
  {
    name: "certificates",
    given: {
      ca: { text: nextPair.cert },
      tlsServerName: "api",
      keyPair: { cert: { text: pair.cert }, key: { text: pair.key } },
    },
    tls: { ca: nextPair.cert, ...pair, servername: "api", rejectUnauthorized: true },
  },
  {
    name: "impersonation",
    given: { impersonate: { user: "zoë", uid: "7", groups: ["a", "b"], extra: { "acme.test/team": ["x"] } } },
    headers: {
      "impersonate-user": "zo\xc3\xab",
      "impersonate-uid": "7",
      "impersonate-group": ["a", "b"],
      "impersonate-extra-acme.test%2fteam": ["x"],
    },
  },
];
for (const { name, given, headers = {}, tls = { rejectUnauthorized: true } } of cases) {
  test(`the credential for ${name}`, async () => {
    expect(await credentialsFor(given).get()).toEqual({ server: cluster.server, tls, headers });
  });
}

test("the source is consulted every few seconds, and an equal answer keeps the object", async () => {
  const source = vi.fn(() => ({ ...cluster, token: { text: "abc" } }));
  const credentials = new Credentials(source);
  const first = await credentials.get();
  await credentials.get();
  expect(source).toHaveBeenCalledTimes(1);
  vi.advanceTimersByTime(5000);
  expect(await credentials.get()).toBe(first);
  expect(source).toHaveBeenCalledTimes(2);
});

test("a token file is read again in time, or at once after invalidate", async () => {
  const path = scratchFiles({ token: "one" })("token");
  const credentials = credentialsFor({ token: { path } });
  await credentials.get();
  writeFileSync(path, "two");
  vi.advanceTimersByTime(5000);
  expect(await authorization(credentials)).toBe("Bearer two");
  writeFileSync(path, "three");
  credentials.invalidate();
  expect(await authorization(credentials)).toBe("Bearer three");
});

test("a pair caught mid-rotation keeps the last good one", async () => {
  const path = scratchFiles(pair);
  const credentials = credentialsFor({ keyPair: { cert: { path: path("cert") }, key: { path: path("key") } } });
  const before = await credentials.get();
  writeFileSync(path("cert"), nextPair.cert);
  credentials.invalidate();
  expect(await credentials.get()).toBe(before);
  writeFileSync(path("key"), nextPair.key);
  credentials.invalidate();
  expect((await credentials.get()).tls).toMatchObject(nextPair);
});

test("an old token is not carried over to a configuration that names another file", async () => {
  const path = scratchFiles({ token: "one" });
  const config = { token: { path: path("token") } };
  const credentials = credentialsFor(config);
  await credentials.get();
  config.token = { path: path("absent") };
  credentials.invalidate();
  await expect(credentials.get()).rejects.toThrow(/does not exist/);
});

describe("a plug-in", () => {
  const apiVersion = "client.authentication.k8s.io/v1";
  const script = `
    const { RUNS, STATUS } = process.env;
    fs.appendFileSync(RUNS, "x");
    const status = { token: "run-" + fs.statSync(RUNS).size, ...JSON.parse(STATUS) };
    console.log(JSON.stringify({ apiVersion: "${apiVersion}", kind: "ExecCredential", status }));`;

  function countingPlugin(status = {}) {
    const RUNS = scratchFiles({ runs: "" })("runs");
    const env = { RUNS, STATUS: JSON.stringify(status) };
    const config = { exec: { apiVersion, command: process.execPath, args: ["-e", script], env } };
    return { config, credentials: credentialsFor(config), runs: () => readFileSync(RUNS).length };
  }

  test("runs once for many callers, and again when its answer expires", async () => {
    const { credentials } = countingPlugin({ expirationTimestamp: new Date(Date.now() + 60_000) });
    const together = await Promise.all([authorization(credentials), authorization(credentials)]);
    expect(together).toEqual(["Bearer run-1", "Bearer run-1"]);
    vi.advanceTimersByTime(58_000);
    expect(await authorization(credentials)).toBe("Bearer run-1");
    vi.advanceTimersByTime(2000);
    expect(await authorization(credentials)).toBe("Bearer run-2");
  });

  test("runs once more for a burst of invalidations", async () => {
    const { credentials } = countingPlugin();
    await credentials.get();
    const retries = Array.from({ length: 10 }, () => {
      credentials.invalidate();
      return authorization(credentials);
    });
    expect(new Set(await Promise.all(retries))).toEqual(new Set(["Bearer run-2"]));
  });

  test("that fails is retried after growing pauses", async () => {
    const { credentials, runs } = countingPlugin({ token: "" });
    const runsSoFar = [];
    for (const waitMs of [0, 0, 1000, 1000, 1000]) {
      vi.advanceTimersByTime(waitMs);
      credentials.invalidate();
      await expect(credentials.get()).rejects.toThrow(/neither a token/);
      runsSoFar.push(runs());
    }
    expect(runsSoFar).toEqual([1, 1, 2, 2, 3]);
  });

  test("that is still running does not hide a newer configuration", async () => {
    const { config, credentials } = countingPlugin();
    const early = authorization(credentials);
    Object.assign(config, { exec: undefined, token: { text: "new" } });
    credentials.invalidate();
    expect(await Promise.all([early, authorization(credentials)])).toEqual(["Bearer run-1", "Bearer new"]);
  });
});
