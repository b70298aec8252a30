// The program of a relay's pod. It is bundled into one file, which a ConfigMap brings to a stock Node.js image.
import { getServers } from "node:dns";
import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import { parseKeys, relayFiles, relayFolder, relayPorts, unpackTable } from "../api/relay.ts";
import { messageOf } from "../util/errors.ts";
import { poll } from "../util/poll.ts";
import { every, pause } from "../util/time.ts";
import { Relay } from "./relay.ts";

const rereadMs = 2000;
/** kube-proxy goes on sending calls for a moment after the pod has been told to stop. */
const lingerMs = 2000;
/** Then open calls get this long, which ends within the pod's grace period. */
const drainMs = 6000;

const { POD_NAME: podName = "", POD_IP: host = "" } = process.env;
const say = (line: string): void => console.error(line);
const life = new AbortController();
const upstreams = getServers()
  .filter((address) => isIP(address))
  .map((address) => ({ address, port: 53 }));
const dns = process.argv.includes("--dns") ? { port: relayPorts.dns, upstreams } : undefined;
const relay = new Relay({ podName, host, link: { port: relayPorts.link }, dns, say }, life.signal);

/** Gives a mounted file to `use` now, and whenever the kubelet has changed it. */
async function follow(name: string, use: (bytes: Buffer) => unknown): Promise<void> {
  let last: Buffer | undefined;
  const read = async (): Promise<void> => {
    const bytes = await readFile(`${relayFolder}/${name}`).catch(() => undefined);
    if (!bytes || last?.equals(bytes)) return;
    last = bytes;
    try {
      await use(bytes);
    } catch (error) {
      say(`cannot use ${name}: ${messageOf(error)}`);
    }
  };
  await read();
  void every(rereadMs, life.signal, read);
}

await follow(relayFiles.keys, (bytes) => relay.setKeys(parseKeys(bytes.toString())));
// An agent sends its table sooner than a kubelet mounts it, so the file counts only while there is no agent.
await follow(relayFiles.table, (bytes) => relay.hasAgent || relay.setTable(unpackTable(bytes)));
await relay.listen();
say(`listening on ${host}`);

async function stop(): Promise<void> {
  await pause(lingerMs);
  await poll(async () => relay.traffic.counts.open === 0, { signal: life.signal, delayMs: 200, timeoutMs: drainMs });
  // This resets what is still open. Being killed would close it as if it were complete.
  life.abort();
  process.exit();
}

process.once("SIGTERM", () => void stop());
