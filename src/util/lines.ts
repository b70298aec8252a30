/** Well above any object that an API server stores. */
const longestLineBytes = 32 * 1024 * 1024;

/** Returns a function to feed with chunks. Lines are decoded whole, so a character may span two chunks. */
export function splitLines(onLine: (line: string) => void, limitBytes = longestLineBytes): (chunk: Buffer) => void {
  let pieces: Buffer[] = [];
  let pending = 0;
  return (chunk) => {
    let start = 0;
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
      const tail = chunk.subarray(start, end);
      const line = (pending > 0 ? Buffer.concat([...pieces, tail]) : tail).toString();
      pieces = [];
      pending = 0;
      start = end + 1;
      if (line.trim()) onLine(line);
    }
    if (start === chunk.length) return;
    pending += chunk.length - start;
    if (pending > limitBytes) throw new Error(`a line is longer than ${limitBytes} bytes`);
    pieces.push(chunk.subarray(start));
  };
}
