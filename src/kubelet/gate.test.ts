import { expect, test } from "vitest";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { Gate } from "./gate.ts";

async function aGate(answer?: (call) => unknown) {
  const api = await loopbackApi("http", answer);
  const options = { nodeName: "node", anonymous: api.connect().client, apiServerNames: [], onFallback() {} };
  const gate = new Gate(api.connect(), options);
  const knock = (token = "token") => {
    const request = { method: "GET", socket: {}, headers: { authorization: `Bearer ${token}` } };
    return gate.admit({ request, segments: ["stats"] }).then(
      () => 200,
      (error) => error.code,
    );
  };
  return { api, knock };
}

const granted = { status: { authenticated: true, user: { username: "someone" }, allowed: true } };

test("a verdict is shared by calls at the same time, and remembered", async () => {
  const { api, knock } = await aGate((call) => call.reply(201, granted));
  expect([...(await Promise.all([knock(), knock()])), await knock()]).toEqual([200, 200, 200]);
  expect(api.calls.map(({ path }) => path.split("/").at(-1))).toEqual(["tokenreviews", "subjectaccessreviews"]);
});

test.for(["tokenreviews", "subjectaccessreviews"])("failing %s admit nobody, and are not remembered", async (kind) => {
  let broken = true;
  const { knock } = await aGate((call) => call.reply(broken && call.path.endsWith(kind) ? 500 : 201, granted));
  expect(await knock()).toBe(500);
  broken = false;
  expect(await knock()).toBe(200);
});

test("an answer with no verdict in it admits nobody", async () => {
  const { knock } = await aGate((call) => call.reply(201, {}));
  expect(await knock()).toBe(401);
});

test("a proxy that signs every request itself does not vouch for a token", async () => {
  const { knock } = await aGate((call) => call.reply(call.path.includes("/self") ? 201 : 403, granted));
  expect(await knock()).toBe(401);
});

test("only so many tokens are checked at once", async () => {
  const { api, knock } = await aGate();
  const waiting = Array.from({ length: 16 }, (_, index) => knock(`token-${index}`));
  expect(await knock("one-more")).toBe(429);
  await until(() => expect(api.calls).toHaveLength(16));
  for (const call of api.calls) call.reply(201, {});
  expect(new Set(await Promise.all(waiting))).toEqual(new Set([401]));
});
