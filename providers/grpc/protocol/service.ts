import type { ChannelOptions, MethodDefinition } from "@grpc/grpc-js";
import protobuf from "protobufjs";
import { largestMessageBytes, type Calls } from "./messages.ts";
import { protoText } from "./proto-text.ts";

type Service = { [Name in keyof Calls]: MethodDefinition<Calls[Name][0], Calls[Name][1]> };

export const serviceName = "twinlet.provider.v1.Provider";

const declared = protobuf.parse(protoText()).root.resolveAll() as protobuf.Root;

function codec(type: protobuf.Type): [(value: object) => Buffer, (bytes: Buffer) => object] {
  return [
    (value) => type.encode(type.fromObject(value)).finish() as Buffer,
    (bytes) => type.toObject(type.decode(bytes), { defaults: true, enums: String, longs: Number }),
  ];
}

export const service = Object.fromEntries(
  declared.lookupService(serviceName).methodsArray.map((method) => {
    const [requestSerialize, requestDeserialize] = codec(declared.lookupType(method.requestType));
    const [responseSerialize, responseDeserialize] = codec(declared.lookupType(method.responseType));
    const streams = { requestStream: !!method.requestStream, responseStream: !!method.responseStream };
    const codecs = { requestSerialize, requestDeserialize, responseSerialize, responseDeserialize };
    return [method.name, { path: `/${serviceName}/${method.name}`, ...streams, ...codecs }];
  }),
) as unknown as Service;

export const channelOptions: ChannelOptions = {
  "grpc.max_receive_message_length": largestMessageBytes,
  "grpc.max_send_message_length": largestMessageBytes,
  // Servers in other languages hang up on a client that pings more often than this. Describe finds an outage sooner.
  "grpc.keepalive_time_ms": 300_000,
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc.enable_channelz": 0,
};
