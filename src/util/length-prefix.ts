// Messages in a stream of bytes, each with its length in two bytes before it, as DNS over TCP has them.

const lengthBytes = 2;

export function withLength(message: Buffer): Buffer {
  const length = Buffer.alloc(lengthBytes);
  length.writeUInt16BE(message.length);
  return Buffer.concat([length, message]);
}

/** Returns a function that takes a stream's chunks, and gives the messages that each one completes. */
export function splitMessages(): (chunk: Buffer) => Buffer[] {
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    const messages: Buffer[] = [];
    held = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    while (held.length >= lengthBytes) {
      const end = lengthBytes + held.readUInt16BE(0);
      if (held.length < end) break;
      messages.push(held.subarray(lengthBytes, end));
      held = held.subarray(end);
    }
    return messages;
  };
}
