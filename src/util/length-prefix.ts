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
  let size = 0;
  return (chunk) => {
    let bytes = chunk;
    if (size > 0) {
      // The room doubles, so that a message sent byte by byte is not copied once for each byte.
      if (size + chunk.length > held.length) held = Buffer.concat([held], Math.max(2 * size, size + chunk.length));
      size += chunk.copy(held, size);
      bytes = held.subarray(0, size);
    }
    const messages: Buffer[] = [];
    while (bytes.length >= lengthBytes) {
      const end = lengthBytes + bytes.readUInt16BE(0);
      if (bytes.length < end) break;
      messages.push(bytes.subarray(lengthBytes, end));
      bytes = bytes.subarray(end);
    }
    if (bytes.length !== size || messages.length > 0) [held, size] = [Buffer.from(bytes), bytes.length];
    return messages;
  };
}
