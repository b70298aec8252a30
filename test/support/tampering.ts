import { chmodSync } from "node:fs";
import grpc from "@grpc/grpc-js";
import { service } from "../../providers/grpc/protocol/service.ts";

const Client = grpc.makeGenericClientConstructor(service, "Provider");

export interface Faults {
  /** Each returns the message to pass on in place of the one given, or nothing to swallow it. */
  EnsurePod?: (request) => object | undefined | Promise<object | undefined>;
  DeletePod?: (request) => object | undefined;
  event?: (event, isListing: boolean) => object | undefined;
}

/** Makes a broken plug-in of a sound one, by standing in front of it. It declares no optional call. */
export async function tamperWith(sound: string, path: string, faults: Faults) {
  const client = new Client(`unix:${sound}`, grpc.credentials.createInsecure());
  const pass = async (name, call, done) => {
    const request = faults[name] ? await faults[name](call.request) : call.request;
    if (request) client[name](request, done);
    else done(null, {});
  };
  const relay = (name) => (call, done) => void pass(name, call, done).catch(done);
  const server = new grpc.Server();
  server.addService(service, {
    Describe: (_call, done) => client.Describe({}, (error, reply) => done(error, { ...reply, capabilities: [] })),
    EnsurePod: relay("EnsurePod"),
    DeletePod: relay("DeletePod"),
    WatchPods(call) {
      let isListing = true;
      const watch = client.WatchPods(call.request).on("error", () => call.end());
      call.on("cancelled", () => watch.cancel());
      watch.on("data", (event) => {
        if (event.synced) isListing = false;
        const passed = faults.event ? faults.event(event, isListing) : event;
        if (passed) call.write(passed);
      });
    },
  });
  await new Promise((resolve, reject) =>
    server.bindAsync(`unix:${path}`, grpc.ServerCredentials.createInsecure(), (error) =>
      error ? reject(error) : resolve(undefined),
    ),
  );
  chmodSync(path, 0o600);
  return () => {
    server.forceShutdown();
    client.close();
  };
}
