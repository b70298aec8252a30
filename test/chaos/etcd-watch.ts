import { request, type ClientRequest, type IncomingMessage } from "node:http";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const everything = { key: btoa("/"), range_end: btoa("0") };

export interface Stored {
  key: string;
  /** Absent once the key is deleted. */
  value?: string;
}

/** Follows every key of one etcd, through its JSON gateway. */
export class EtcdWatch {
  #url: string;
  #take: (changes: Stored[]) => Promise<void>;
  /** The last that has been taken. */
  #revision = 0;
  #request?: ClientRequest;

  constructor(url: string, take: (changes: Stored[]) => Promise<void>) {
    this.#url = url;
    this.#take = take;
  }

  /** Rejects if the watch ends before `stop`, since the record would then prove nothing. */
  async follow() {
    const watch = request(`${this.#url}/v3/watch`, { method: "POST" });
    this.#request = watch;
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        watch.on("response", resolve).on("error", reject);
        watch.end(JSON.stringify({ create_request: { ...everything, start_revision: this.#revision + 1 } }));
      });
      for await (const line of createInterface(response)) {
        const { result } = JSON.parse(line);
        if (!result || result.canceled) throw new Error(`etcd ended the record: ${line}`);
        if (!result.events) continue;
        await this.#take(result.events.map(({ kv }) => decode(kv)));
        this.#revision = Number(result.events.at(-1).kv.mod_revision);
      }
      throw new Error("etcd ended the record");
    } catch (error) {
      if (this.#request === watch) throw error;
    }
  }

  /** Takes what is still to come first, so nothing may write meanwhile. */
  async stop() {
    await this.catchUp();
    const watch = this.#request;
    this.#request = undefined;
    watch?.destroy();
  }

  /** All that is stored now. `follow` goes on from here. */
  async readAll(): Promise<Stored[]> {
    const { header, kvs } = await this.#call("kv/range", everything);
    this.#revision = Number(header.revision);
    return kvs.map(decode);
  }

  /** Returns once every change up to now has been taken, or the watch is stopped. */
  async catchUp() {
    const watch = this.#request;
    const isWatching = () => watch && this.#request === watch;
    if (!isWatching()) return;
    try {
      const { header } = await this.#call("kv/range", { key: btoa("/") });
      while (isWatching() && this.#revision < Number(header.revision)) await sleep(2);
    } catch (error) {
      if (isWatching()) throw error;
    }
  }

  /** Up to what has been taken, which is all but the last moment. */
  async compact() {
    const { message } = await this.#call("kv/compaction", { revision: this.#revision });
    if (message && !message.includes("has been compacted")) throw new Error(`etcd did not compact: ${message}`);
  }

  async #call(path: string, body: object) {
    return (await fetch(`${this.#url}/v3/${path}`, { method: "POST", body: JSON.stringify(body) })).json();
  }
}

function decode({ key, value }): Stored {
  return { key: atob(key), value: value && Buffer.from(value, "base64").toString() };
}
