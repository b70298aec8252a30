import { parseAddress, type Address } from "../../providers/grpc/protocol/address.ts";
import { InputError } from "../../src/util/errors.ts";
import { flag, type Flags } from "./parse.ts";
import { file, text } from "./values.ts";

/** Mutual TLS with a plug-in at host:port. */
export const pluginTlsFlags = {
  "provider-ca-file": flag(file, "file", "the authority that has signed the plug-in's certificate"),
  "provider-cert-file": flag(file, "file", "the client certificate for the plug-in"),
  "provider-key-file": flag(file, "file", "its key"),
};

export const pluginFlags = {
  provider: flag(text, "address", "a plug-in that runs the pods, in place of a cluster: unix:///path or host:port"),
  ...pluginTlsFlags,
};

const tlsFlagNames = "--provider-ca-file, --provider-cert-file and --provider-key-file";

export function parsePluginAddress(address: string, flags: Flags<typeof pluginTlsFlags>): Address {
  const files = { ca: flags["provider-ca-file"], cert: flags["provider-cert-file"], key: flags["provider-key-file"] };
  return parseAddress(address, files, tlsFlagNames);
}

export function pluginAddress(flags: Flags<typeof pluginFlags>): Address | undefined {
  if (flags.provider !== undefined) return parsePluginAddress(flags.provider, flags);
  if (flags["provider-ca-file"] ?? flags["provider-cert-file"] ?? flags["provider-key-file"])
    throw new InputError(`${tlsFlagNames} go with --provider`);
  return undefined;
}
