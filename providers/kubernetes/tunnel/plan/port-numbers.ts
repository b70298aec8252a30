import { routePorts } from "../../../../src/api/relay.ts";
import { sha256 } from "../../../../src/kube/objects.ts";

/**
 * Gives each key a port of one listener. A key keeps its port. A new key's port comes from its hash, so that sibling
 * agents choose alike, and so that a port which has just been freed is unlikely to lead somewhere else at once.
 */
export class PortNumbers {
  #ports: Map<string, number>;
  #asked = new Set<string>();
  readonly #taken: Set<number>;

  constructor(known: Iterable<readonly [key: string, port: number]> = []) {
    const { first, count } = routePorts;
    this.#ports = new Map();
    this.#taken = new Set();
    for (const [key, port] of known) {
      if (this.#ports.has(key) || this.#taken.has(port) || !(port >= first && port < first + count)) continue;
      this.#ports.set(key, port);
      this.#taken.add(port);
    }
  }

  /** The same numbers, except where `stored` has others. Siblings that have settled a collision differently agree again by this. */
  yieldingTo(stored: Iterable<readonly [key: string, port: number]>): PortNumbers {
    return new PortNumbers([...stored, ...this.#ports]);
  }

  /** Undefined if every port is taken. */
  of(key: string): number | undefined {
    this.#asked.add(key);
    const { first, count } = routePorts;
    if (this.#ports.has(key) || this.#taken.size >= count) return this.#ports.get(key);
    let offset = parseInt(sha256(key).slice(0, 8), 16) % count;
    while (this.#taken.has(first + offset)) offset = (offset + 1) % count;
    this.#ports.set(key, first + offset);
    this.#taken.add(first + offset);
    return first + offset;
  }

  /** Frees the ports of the keys that nobody has asked for since the last call. */
  freeUnused(): void {
    for (const [key, port] of this.#ports)
      if (!this.#asked.has(key) && this.#ports.delete(key)) this.#taken.delete(port);
    this.#asked = new Set();
  }

  /** Another program has this port, so its key gets another, and no key gets it again. */
  avoid(port: number): void {
    this.#ports = new Map([...this.#ports].filter(([, each]) => each !== port));
    this.#taken.add(port);
  }
}
