/** A scenario's size, which an environment variable may change. */
export function sizeFrom(variable: string, usual: number): number {
  const text = process.env[variable];
  if (!text) return usual;
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${variable} must be a whole number above 0, not "${text}"`);
  console.log(`  with ${variable}=${text} in place of ${usual}`);
  return Number(text);
}
