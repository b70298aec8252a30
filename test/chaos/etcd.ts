import { readFileSync } from "node:fs";
import { request, type IncomingMessage } from "node:http";
import { createInterface } from "node:readline";
import type { Bed } from "../bed/bed.ts";
import { eventually } from "../support/eventually.ts";
import { State, type Change } from "./history.ts";

/** With these, what an API server stores can be read without it. */
export const storeAsJson = ["--storage-media-type=application/json"];

const kinds =
  /^\/(consumer|provider)\/(?:[\w.]+\.io\/)?(pods|shadowpods|configmaps|secrets|services|persistentvolumeclaims|persistentvolumes|namespaces|namespaceoffloadings)\/(?:specs\/)?(?:([^/]+)\/)?([^/]+)$/;

/**
 * Every stored change of the kinds that the checks need. It watches etcd, since a watch through an API server has a
 * gap wherever that server restarts.
 */
export class EtcdRecord {
  readonly changes: Change[] = [];
  readonly state = new State();
  revision = 0;
  #url: string;

  constructor(bed: Bed) {
    const command: string[] = JSON.parse(readFileSync(bed.path("run", "etcd.command"), "utf8"));
    this.#url = command.find((arg) => arg.startsWith("--listen-client-urls="))!.split("=")[1];
  }

  /** Rejects if the watch ever ends, since the record would then prove nothing. */
  async follow(onChange: (change: Change) => void) {
    const everything = { key: btoa("/"), range_end: btoa("0"), start_revision: 1 };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const watch = request(`${this.#url}/v3/watch`, { method: "POST" }, resolve).on("error", reject);
      watch.end(JSON.stringify({ create_request: everything }));
    });
    for await (const line of createInterface(response)) {
      const { result } = JSON.parse(line);
      if (!result || result.canceled) throw new Error(`etcd ended the record: ${line}`);
      for (const { type, kv } of result.events ?? []) {
        this.revision = Number(kv.mod_revision);
        const [, cluster, plural, namespace = "", name] = kinds.exec(atob(kv.key)) ?? [];
        if (!name || (plural === "services" && !atob(kv.key).includes("/specs/"))) continue;
        const [key, removed] = [[cluster, plural, namespace, name].join("/"), type === "DELETE"];
        const object = removed ? this.state.get(key) : JSON.parse(Buffer.from(kv.value, "base64").toString());
        const change = { revision: this.revision, at: Date.now(), key, object, removed };
        this.changes.push(change);
        this.state.apply(change);
        onChange(change);
      }
    }
    throw new Error("etcd ended the record");
  }

  async catchUp() {
    const { header } = await this.#call("kv/range", { key: btoa("/") });
    await eventually(() => this.revision >= Number(header.revision));
  }

  /** Up to what is recorded, which is all but the last moment. */
  async compact() {
    const { message } = await this.#call("kv/compaction", { revision: this.revision });
    if (message && !message.includes("has been compacted")) throw new Error(`etcd did not compact: ${message}`);
  }

  async #call(path: string, body: object) {
    return (await fetch(`${this.#url}/v3/${path}`, { method: "POST", body: JSON.stringify(body) })).json();
  }
}
