import { parseAddress } from "../../providers/grpc/protocol/address.ts";
import { parseQuantity } from "../../src/kube/quantity.ts";
import { InputError } from "../../src/util/errors.ts";
import { createLog } from "../../src/util/log.ts";
import { aborted } from "../../src/util/signals.ts";
import { command } from "../flags/command.ts";
import { flag, toggle } from "../flags/parse.ts";
import { count, file, listOf, namespaceName, text } from "../flags/values.ts";

function logSize(value: string): number {
  const bytes = /^\d{1,12}([KMG]i|[kMG])?$/.test(value) ? Number(parseQuantity(value) / 1000n) : 0;
  if (bytes < 32 << 10 || bytes > 1 << 30)
    throw new InputError(`${JSON.stringify(value)} is not a size from 32Ki to 1Gi`);
  return bytes;
}

export const serveProcesses = command({
  name: "provider process",
  summary: "Serve a plug-in that runs pods as plain processes on this machine. It isolates nothing.",
  flags: {
    listen: flag(text, "address", "where the agent connects: unix:///path or host:port"),
    "state-dir": flag(file, "folder", "where the pods' records, volumes and logs are kept"),
    namespaces: flag(listOf(namespaceName), "names", "the only namespaces whose pods are run"),
    "allow-root": toggle("run pods as root, if the provider is root and they name no other user", false),
    path: flag(
      text,
      "folders",
      "the PATH of a container that sets none",
      "/opt/homebrew/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    ),
    "max-pods": flag(count, "number", "how many pods the Node has room for", "250"),
    "container-log-max-size": flag(logSize, "size", "the size at which a log is rotated; two files are kept", "10Mi"),
    "tls-cert-file": flag(file, "file", "the certificate to serve at host:port"),
    "tls-private-key-file": flag(file, "file", "its key"),
    "client-ca-file": flag(file, "file", "the authority that has signed the agent's certificate"),
  },
  examples: ["twinlet provider process --listen unix://$HOME/lab.sock --state-dir ~/twinlet --namespaces builds"],
  async run(flags, stop) {
    const { listen, "state-dir": stateDir, namespaces, "allow-root": allowRoot } = flags;
    if (!listen) throw new InputError("--listen is required; write unix:///absolute/path or host:port");
    if (!stateDir)
      throw new InputError("--state-dir is required; give a folder for the pods' records, volumes and logs");
    if (!namespaces?.length)
      throw new InputError("--namespaces is required; list those whose pods may run on this machine");
    if (process.platform === "win32") throw new InputError("the process provider needs Linux or macOS");
    const files = { ca: flags["client-ca-file"], cert: flags["tls-cert-file"], key: flags["tls-private-key-file"] };
    const address = parseAddress(listen, files, "--tls-cert-file, --tls-private-key-file and --client-ca-file");

    const [{ ProcessProvider }, { serveAt }] = await Promise.all([
      import("../../providers/process/provider.ts"),
      import("../../providers/grpc/sdk/serve.ts"),
    ]);
    const log = createLog();
    const provider = new ProcessProvider({
      stateDir,
      namespaces,
      allowRoot,
      path: flags.path,
      maxPods: flags["max-pods"],
      logFileBytes: flags["container-log-max-size"],
      log,
    });
    try {
      log.warn({ namespaces }, "this provider isolates nothing: whoever can create a pod here can run any command");
      if (process.getuid?.() === 0 && !allowRoot) log.warn("pods that would run as root are refused; see --allow-root");
      const server = await serveAt(provider, address, stop);
      log.info({ address: server.address }, "serving");
      await aborted(stop);
      await server.close();
      log.info("stopped; the pods go on running");
    } finally {
      await provider.close();
    }
  },
});
