import { promisify } from "node:util";
import { Server, ServerCredentials, type ServiceDefinition } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import protobuf from "protobufjs";
import type { Cluster } from "./cluster.ts";

/** The part of the kubelet's two plug-in protocols that a driver cannot do without. */
const protocols = {
  "pluginregistration.Registration": `
    service Registration { rpc GetInfo(Empty) returns (Info); rpc NotifyRegistrationStatus(Empty) returns (Empty); }
    message Empty {}
    message Info { string type = 1; string name = 2; string endpoint = 3; repeated string versions = 4; }`,
  "k8s.io.kubelet.pkg.apis.dra.v1.DRAPlugin": `
    service DRAPlugin { rpc NodePrepareResources(Claims) returns (Done); rpc NodeUnprepareResources(Claims) returns (Done); }
    message Empty {}
    message Claim { string namespace = 1; string uid = 2; string name = 3; }
    message Claims { repeated Claim claims = 1; }
    message Done { map<string, Empty> claims = 1; }`,
};

function serviceOf(name: keyof typeof protocols) {
  const text = `syntax = "proto3"; package ${name.replace(/\.\w+$/, "")}; ${protocols[name]}`;
  return fromJSON(protobuf.parse(text).root.toJSON(), { defaults: true })[name] as ServiceDefinition;
}

/** A DRA driver on the provider's real kubelet. It only notes which devices it is asked to prepare. */
export class DraDriver {
  /** The devices of each claim that is prepared now, by the claim's name. */
  readonly prepared = new Map<string, string[]>();
  readonly #server = new Server();

  async start(provider: Cluster, driver: string) {
    const socket = provider.bed.path("nodes", "worker", "kubelet", "plugins_registry", "dra.sock");
    const answering = (handle: (claim) => unknown) => (call, reply) => {
      const { claims } = call.request;
      const done = { claims: Object.fromEntries(claims.map(({ uid }) => [uid, {}])) };
      void Promise.all(claims.map(handle)).then(() => reply(null, done), reply);
    };
    this.#server.addService(serviceOf("pluginregistration.Registration"), {
      GetInfo: (_call, reply) =>
        reply(null, { type: "DRAPlugin", name: driver, endpoint: socket, versions: ["v1.DRAPlugin"] }),
      NotifyRegistrationStatus: (_call, reply) => reply(null, {}),
    });
    this.#server.addService(serviceOf("k8s.io.kubelet.pkg.apis.dra.v1.DRAPlugin"), {
      NodePrepareResources: answering(async ({ namespace, name }) => {
        const { status } = await provider.in(namespace).get("resourceclaims", name);
        this.prepared.set(
          name,
          status.allocation.devices.results.map(({ device }) => device),
        );
      }),
      NodeUnprepareResources: answering(({ name }) => this.prepared.delete(name)),
    });
    await promisify(this.#server.bindAsync.bind(this.#server))(`unix://${socket}`, ServerCredentials.createInsecure());
  }

  stop() {
    this.#server.forceShutdown();
  }
}
