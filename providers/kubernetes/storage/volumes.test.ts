import { expect, test, vi } from "vitest";
import { Live } from "../../../src/util/live.ts";
import { aContext } from "../../../test/support/context.ts";
import { loopbackApi, until } from "../../../test/support/loopback-api.ts";
import { Outgoing } from "../dependencies/outgoing.ts";
import { Volumes } from "./volumes.ts";

test("a pod whose claim is bound to a volume that the watch has yet to show is woken when it does", async () => {
  const metadata = { namespace: "home", name: "data", uid: "u", resourceVersion: "1" };
  const claim = { metadata, spec: { volumeName: "disk" }, status: { phase: "Bound" } };
  const home = await loopbackApi("http", (call) => {
    if (call.query.watch) return call.response.flushHeaders();
    if (call.path.endsWith("/data")) return call.reply(200, claim);
    call.list(1, call.path.endsWith("/persistentvolumeclaims") ? [claim] : []);
  });
  const provider = await loopbackApi("http", (call) => {
    if (call.query.watch) return call.response.flushHeaders();
    call.list(1, []);
  });
  const options = {
    home: home.connect(),
    provider: provider.connect(),
    translation: new Live(aContext()),
    kinds: { persistentvolumeclaim: { workers: 1 } },
    recorder: { record: vi.fn() },
  };
  const { dependency } = new Volumes(new Outgoing(options, {}));
  const volumes = [{ name: "scratch", persistentVolumeClaim: { claimName: "data" } }];
  const pod = { metadata: { namespace: "home", name: "web" }, spec: { volumes } };
  await until(() => expect(dependency({ pod, wake() {} })).rejects.toThrow("its volume disk is missing"));

  const wake = vi.fn();
  await expect(dependency({ pod, wake })).rejects.toMatchObject({ requeueAt: Infinity });
  const volumeWatch = () => home.calls.find(({ path, query }) => query.watch && path.endsWith("/persistentvolumes"));
  await until(() => !!volumeWatch());
  expect(wake).not.toHaveBeenCalled();
  const object = { metadata: { name: "disk", uid: "v", resourceVersion: "2" }, spec: { claimRef: metadata } };
  volumeWatch().response.write(`${JSON.stringify({ type: "ADDED", object })}\n`);
  await until(() => expect(wake).toHaveBeenCalledOnce());
  expect(await dependency({ pod, wake })).toEqual({ claims: {} });
});
