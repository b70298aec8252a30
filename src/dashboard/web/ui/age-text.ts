const units = [
  ["y", 365 * 86_400],
  ["d", 86_400],
  ["h", 3600],
  ["m", 60],
] as const;

/** In the largest unit of which two have passed. A clock that runs behind the cluster's gives 0s. */
export function ageText(ms: number): string {
  if (Number.isNaN(ms)) return "";
  const seconds = Math.max(0, ms / 1000);
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${Math.floor(seconds / size)}${unit}`;
}
