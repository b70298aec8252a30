import { parseAddress, type Address } from "../../providers/grpc/protocol/address.ts";
import { InputError } from "../../src/util/errors.ts";
import { flag, type Flags } from "./parse.ts";
import { file, text } from "./values.ts";

/** How a client proves itself to a plug-in at host:port, and knows the plug-in. */
export const pluginTlsFlags = {
  "provider-ca-file": flag(file, "file", "the authority that has signed the plug-in's certificate"),
  "provider-cert-file": flag(file, "file", "the client certificate for the plug-in"),
  "provider-key-file": flag(file, "file", "its key"),
};

export const pluginFlags = {
  provider: flag(text, "address", "a plug-in that runs the pods, in place of a cluster: unix:///path or host:port"),
  ...pluginTlsFlags,
};

export function pluginAddress(flags: Flags<typeof pluginFlags>): Address | undefined {
  const files = { ca: flags["provider-ca-file"], cert: flags["provider-cert-file"], key: flags["provider-key-file"] };
  const names = "--provider-ca-file, --provider-cert-file and --provider-key-file";
  if (flags.provider !== undefined) return parseAddress(flags.provider, files, names);
  if (files.ca ?? files.cert ?? files.key) throw new InputError(`${names} go with --provider`);
  return undefined;
}
