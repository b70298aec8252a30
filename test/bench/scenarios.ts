import type { BedOptions } from "../bed/plan.ts";
import type { Figure } from "./figures.ts";

interface Scenario {
  readonly about: string;
  /** Absent if it starts its own. */
  readonly bed?: BedOptions;
  /** Runs only when it is named. */
  readonly long?: boolean;
  /** Loaded inside the bed, since the tests' support code opens it on import. */
  readonly load: () => Promise<{ measure(): Promise<Figure[]> }>;
}

export const scenarios: Record<string, Scenario> = {
  pods: {
    about: "pods in 10 namespaces on KWOK nodes: straight on the provider, through twinlet and through Liqo",
    load: () => import("./pods.ts"),
  },
  scale: {
    about: "1,000 pods, then 10,000 in 100 namespaces, a restart, and their deletion",
    bed: { shape: "simulated" },
    long: true,
    load: () => import("./scale.ts"),
  },
  neighbours: {
    about: "5,000 unrelated Secrets of 100 kB, and a lone pod beside a burst",
    bed: { shape: "simulated" },
    load: () => import("./neighbours.ts"),
  },
  soak: {
    about: "30 minutes of steady churn of pods, reflected objects and log streams",
    // The agent holds Events until they expire, and their number must level off within the warm-up.
    bed: { shape: "real", apiServerFlags: { consumer: ["--event-ttl=2m"], provider: ["--event-ttl=2m"] } },
    long: true,
    load: () => import("./soak.ts"),
  },
  streams: {
    about: "kubectl cp of 256 MiB, and 200 followed logs, under a real kubelet",
    bed: { shape: "real" },
    load: () => import("./streams.ts"),
  },
  tunnel: {
    about: "the tunnel beside kubectl port-forward, between clusters with no route",
    bed: { shape: "apart" },
    load: () => import("./tunnel.ts"),
  },
  endpoints: {
    about: "one endpoint changes in a Service that has 1,000",
    bed: { shape: "simulated" },
    load: () => import("./endpoints.ts"),
  },
  namespaces: {
    about: "500 mapped namespaces, with wide and with narrow rights on the provider",
    bed: { shape: "simulated" },
    load: () => import("./namespaces.ts"),
  },
  shared: {
    about: "500 namespaces in one twin namespace, beside one namespace in a twin namespace of its own",
    bed: { shape: "simulated" },
    load: () => import("./shared.ts"),
  },
  pools: {
    about: "one agent with 20 pools, and a Deployment that comes home from a full provider",
    bed: { shape: "simulated", homeNode: true },
    load: () => import("./pools.ts"),
  },
  peering: {
    about: "the control plane: peering, admission, and 500 offloaded namespaces",
    bed: { shape: "simulated" },
    load: () => import("./peering.ts"),
  },
  sync: {
    about: "5,000 custom objects with one expression each",
    bed: { shape: "simulated" },
    load: () => import("./sync.ts"),
  },
  replicator: {
    about: "200 Replicators with mutual TLS on three clusters",
    bed: { shape: "simulated", third: true },
    load: () => import("./replicator.ts"),
  },
  processes: {
    about: "200 pods as processes of the process provider",
    bed: { shape: "simulated" },
    load: () => import("./processes.ts"),
  },
  dashboard: {
    about: "the dashboard in Chromium, with 5,000 pods on a virtual node",
    bed: { shape: "simulated", packages: ["chromium-headless-shell", "fonts-inter"] },
    load: () => import("./dashboard.ts"),
  },
  package: {
    about: "the executable's start, and the image's size",
    bed: { shape: "simulated", packages: ["buildah", "busybox-static"] },
    load: () => import("./package.ts"),
  },
  takeover: {
    about: "a standby takes over, with the default Lease settings",
    bed: { shape: "simulated" },
    load: () => import("./takeover.ts"),
  },
};
