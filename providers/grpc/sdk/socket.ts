import { once } from "node:events";
import { chmodSync, existsSync, linkSync, lstatSync, mkdtempSync, rmSync } from "node:fs";
import { connect, type AddressInfo, type Server } from "node:net";
import { dirname, join } from "node:path";
import { InputError, messageOf } from "../../../src/util/errors.ts";
import { longestSocketPath, formatAddress, type Address } from "../protocol/address.ts";

/** Resolves with the address as a client would write it, with the port that was chosen for 0. */
export async function listen(listener: Server, address: Address): Promise<string> {
  try {
    if ("socket" in address) {
      await listenPrivately(listener, address.socket);
      return formatAddress(address);
    }
    const colon = address.hostPort.lastIndexOf(":");
    const host = address.hostPort.slice(0, colon);
    listener.listen({ host: host.replace(/^\[|\]$/g, ""), port: Number(address.hostPort.slice(colon + 1)) });
    await once(listener, "listening");
    return `${host}:${(listener.address() as AddressInfo).port}`;
  } catch (error) {
    throw new InputError(`cannot listen on ${formatAddress(address)}: ${messageOf(error)}`);
  }
}

async function listenPrivately(listener: Server, path: string): Promise<void> {
  if (!existsSync(dirname(path))) throw new Error("its folder does not exist");
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found && !found.isSocket()) throw new Error("a file that is no socket is in the way");
  if (found && (await isLive(path))) throw new Error("another process is listening there");
  if (found) rmSync(path, { force: true });

  // The socket gets its mode in a folder that nobody else can enter. The umask would affect the whole process.
  const folder = mkdtempSync(`${dirname(path)}/.`);
  try {
    const draft = join(folder, "s");
    if (Buffer.byteLength(draft) > longestSocketPath) throw new Error("the path of its folder is too long");
    await once(listener.listen({ path: draft, exclusive: true }), "listening");
    chmodSync(draft, 0o600);
    // Unlike a rename, this fails if the name has been taken meanwhile.
    linkSync(draft, path);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
  const { ino } = lstatSync(path);
  listener.once("close", () => {
    if (lstatSync(path, { throwIfNoEntry: false })?.ino === ino) rmSync(path, { force: true });
  });
}

async function isLive(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, "connect");
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") return false;
    throw error;
  } finally {
    probe.destroy();
  }
}
