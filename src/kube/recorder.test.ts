import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { Recorder, warning } from "./recorder.ts";
import { nodes, pods } from "./resources.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"] }));
afterEach(() => void vi.useRealTimers());

const pod = { metadata: { namespace: "a", name: "web", uid: "1" } };

async function aRecorder() {
  const api = await loopbackApi();
  const cluster = api.connect();
  return { api, log: cluster.log, recorder: new Recorder(cluster, { component: "agent", host: "node" }) };
}

test("repeats raise the count once a minute, and bring back an Event that has expired", async () => {
  const { api, recorder } = await aRecorder();
  const record = () => recorder.record(pods, pod, warning("Failed", "why"));
  record();
  record();
  const created = await api.next();
  expect(created.body).toMatchObject({ count: 1, reason: "Failed", involvedObject: { kind: "Pod", ...pod.metadata } });
  created.reply(201);

  vi.advanceTimersByTime(60_000);
  record();
  const patched = await api.next();
  expect([patched.path, patched.body.count]).toEqual([`${created.path}/${created.body.metadata.name}`, 3]);
  patched.reply(404);
  expect((await api.next()).body).toMatchObject({ count: 3, metadata: created.body.metadata });
});

test("objects with no namespace, no UID and long names each get a valid Event", async () => {
  const { api, recorder } = await aRecorder();
  for (const last of "ab")
    recorder.record(nodes, { metadata: { name: "n".repeat(252) + last } }, warning("R", "m".repeat(5000)));
  for (const { path, body } of [await api.next(), await api.next()]) {
    expect(path).toBe("/api/v1/namespaces/default/events");
    expect(body.metadata.name).toMatch(/^[a-z0-9.-]{1,253}$/);
    expect(body.message).toHaveLength(1024);
  }
});

test("a refused Event is only logged", async () => {
  const { api, recorder, log } = await aRecorder();
  recorder.record(pods, pod, warning("Failed", "why"));
  (await api.next()).reply(403, { message: "no" });
  await until(() => expect(log.debug).toHaveBeenCalledWith({ reason: "Failed" }, "could not record an event: no"));
});

test("an object gets 25 warnings at once, however they differ, and holds back no other's", async () => {
  const { api, recorder } = await aRecorder();
  for (let index = 0; index < 100; index++) recorder.record(pods, pod, warning("Failed", `attempt ${index}`));
  for (let index = 0; index < 25; index++) (await api.next()).reply(201);
  recorder.record(nodes, { metadata: { name: "node" } }, warning("Other", "why"));
  expect((await api.next()).body.reason).toBe("Other");
});
