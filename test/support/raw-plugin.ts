import { chmodSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { service } from "../../providers/grpc/protocol/service.ts";

export const runningStatus = {
  phase: "Running",
  conditions: ["Initialized", "ContainersReady", "Ready"].map((type) => ({ type, status: "True" })),
  containerStatuses: [{ name: "main", image: "none", ready: true, restartCount: 0, state: { running: {} } }],
};

/** A plug-in with no helper between it and the wire, so that it can break any rule. Its pods outlast `close`. */
export class RawPlugin {
  description: Record<string, unknown> = { protocolVersion: 1, name: "raw", capabilities: ["LOGS"] };
  /** By UID. */
  readonly pods = new Map();
  /** Each EnsurePod and DeletePod request. */
  readonly ensured = [];
  readonly deleted = [];
  /** Says what to do with a request: leave it unanswered, answer and do nothing, or as a plug-in should. */
  conduct: (call: string, request) => "hang" | "ignore" | undefined = () => undefined;
  node = "";
  port = 0;
  #watches = new Set<grpc.ServerWritableStream<unknown, unknown>>();
  #server?: grpc.Server;

  /** `tls` has the paths of PEM files. */
  async listen(address: string, tls?: { ca: string; cert: string; key: string }) {
    const server = (this.#server = new grpc.Server({ "grpc.max_receive_message_length": -1 }));
    const unary = (name, act) => (call, done) => {
      const conduct = this.conduct(name, call.request);
      if (conduct !== "hang") done(null, (conduct ? undefined : act(call.request)) ?? {});
    };
    server.addService(service, {
      Describe: unary("Describe", () => this.description),
      EnsurePod: unary("EnsurePod", (request) => {
        this.ensured.push(request);
        const known = this.pods.get(request.pod.uid);
        if (known ? !known.statusJson.includes("Pending") : request.existingOnly) return;
        this.report(request.pod, request.held ? { phase: "Pending" } : runningStatus);
      }),
      DeletePod: unary("DeletePod", (request) => {
        this.deleted.push(request);
        this.pods.delete(request.pod.uid);
        this.send({ removed: { pod: request.pod } });
      }),
      WatchPods: (call) => {
        this.node = call.request.node;
        this.#watches.add(call.on("cancelled", () => this.#watches.delete(call)));
        for (const changed of this.pods.values()) call.write({ changed });
        call.write({ synced: true });
      },
      Logs: () => {},
    });
    const credentials = tls
      ? grpc.ServerCredentials.createSsl(
          readFileSync(tls.ca),
          [{ cert_chain: readFileSync(tls.cert), private_key: readFileSync(tls.key) }],
          true,
        )
      : grpc.ServerCredentials.createInsecure();
    this.port = await promisify(server.bindAsync.bind(server))(address, credentials);
    if (!tls) chmodSync(address.replace("unix://", ""), 0o600);
    return this;
  }

  close() {
    this.#server?.forceShutdown();
  }

  report(pod, status: object) {
    const changed = { pod, statusJson: JSON.stringify(status) };
    this.pods.set(pod.uid, changed);
    this.send({ changed });
  }

  send(event: object) {
    for (const watch of this.#watches) watch.write(event);
  }

  /** The EnsurePod requests for pods of this name. */
  ordersFor(name: string) {
    return this.ensured.filter(({ pod }) => pod.name === name);
  }
}
