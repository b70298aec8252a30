export const podCount = Number(process.env.TWINLET_BENCH_PODS ?? 1000);
if (!Number.isInteger(podCount) || podCount < 1) throw new Error("TWINLET_BENCH_PODS must be a whole number above 0");
export const namespaceCount = 10;

/** Holds the peer's two programs, ready built. Both take `--client-qps` and `--client-max-burst`. */
export const peerFolder = process.env.TWINLET_BENCH_PEER;
export const peerPrograms = { agent: "liqo-vk", controller: "liqo-shadows" };

export const titles = {
  direct: "direct",
  twinlet: "twinlet",
  release: "the last release",
  liqo: "Liqo",
  lifted: "Liqo, no rate limit",
};
export type ContenderName = keyof typeof titles;

/** From one run to the next, the ratio of two times moves by up to a third. */
export const noise = 1.33;

export const rows = [
  { key: "ready", title: "all Ready", unit: "s", ofPeer: 0.5, ofDirect: 3 },
  { key: "gone", title: "all gone", unit: "s", ofPeer: 0.5 },
  { key: "alone", title: "one pod alone", unit: "ms", ofPeer: 0.7 },
  { key: "cpu", title: "CPU for a pod", unit: "ms", ofPeer: 0.33 },
  { key: "writes", title: "writes for a pod", unit: "", ofRelease: 1.02, atMost: 8 },
  { key: "peak", title: "peak memory", unit: "MiB", ofPeer: 0.65, ofRelease: 1.1, atMost: 130 },
  { key: "restart", title: "first pod after kill -9", unit: "s", ofPeer: 0.2 },
] as {
  key: keyof Result["values"];
  title: string;
  unit: string;
  ofPeer?: number;
  ofDirect?: number;
  /** The most that it may be of the last release's, if that is not `noise`. */
  ofRelease?: number;
  atMost?: number;
}[];

export interface Result {
  /** With no agent there are only the first three. */
  values: Partial<Record<"ready" | "gone" | "alone" | "cpu" | "writes" | "peak" | "restart" | "idle", number>>;
  /** Milliseconds of CPU for a pod, in every process of the bed: for its whole life, and until all are gone. */
  profile: Record<"life" | "deletion", Record<string, number>>;
}

export type Results = Partial<Record<ContenderName, Result>>;
