import type { ChannelOptions, MethodDefinition, ServiceDefinition } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import protobuf from "protobufjs";
import type { Calls } from "./messages.ts";
import { protoText } from "./proto-text.ts";

export const serviceName = "twinlet.provider.v1.Provider";

type Service = { [Name in keyof Calls]: MethodDefinition<Calls[Name][0], Calls[Name][1]> };

// scripts/proto-types.ts generates the types for the same options.
const definitions = fromJSON(protobuf.parse(protoText()).root.toJSON(), {
  defaults: true,
  enums: String,
  longs: Number,
});
const methods = definitions[serviceName] as ServiceDefinition;
export const service = methods as Service;

const largestMessageBytes = 16 << 20;

export const channelOptions: ChannelOptions = {
  "grpc.max_receive_message_length": largestMessageBytes,
  "grpc.max_send_message_length": largestMessageBytes,
  // Servers in other languages hang up on a client that pings more often than this. Describe finds an outage sooner.
  "grpc.keepalive_time_ms": 300_000,
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc.enable_channelz": 0,
};
