interface Entry<T> {
  readonly key: string;
  value: T;
}

/** Sends values in order. While the receiver is slow, a key's later value replaces the one that is still queued. */
export class SendQueue<T> {
  readonly #send: (queued: Iterable<T>) => Promise<void>;
  readonly #queued = new Set<Entry<T>>();
  readonly #replaceable = new Map<string, Entry<T>>();
  #isSending = false;

  /** `send` takes values by iterating, one by one or all at once. It is called again while any are left. */
  constructor(send: (queued: Iterable<T>) => Promise<void>) {
    this.#send = send;
  }

  /** A `final` value is never replaced: the key's next one is queued behind it. */
  add(key: string, value: T, { final = false } = {}): void {
    const entry = this.#replaceable.get(key) ?? { key, value };
    entry.value = value;
    this.#queued.add(entry);
    if (final) this.#replaceable.delete(key);
    else this.#replaceable.set(key, entry);
    if (!this.#isSending) void this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    while (this.#queued.size > 0) await this.#send(this.#take());
    this.#isSending = false;
  }

  *#take(): Iterable<T> {
    for (const entry of this.#queued) {
      this.#queued.delete(entry);
      if (this.#replaceable.get(entry.key) === entry) this.#replaceable.delete(entry.key);
      yield entry.value;
    }
  }
}
