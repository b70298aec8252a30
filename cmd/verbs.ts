import type { FlagTable, Usage } from "./flags/parse.ts";

interface Command {
  run(args: string[], stop: AbortSignal): Promise<void>;
}

export interface Verb {
  readonly summary: string;
  /** Loaded on use, so that the agent's memory holds none of the others. */
  readonly load: () => Promise<Command>;
  /** One for each sub-verb. */
  readonly usages: () => Promise<Usage<FlagTable>[]>;
}

function verb<Module extends Command>(
  summary: string,
  load: () => Promise<Module>,
  usagesOf: (module: Module) => Usage<FlagTable> | Usage<FlagTable>[] | Promise<Usage<FlagTable>>,
): Verb {
  return { summary, load, usages: async () => [await usagesOf(await load())].flat() };
}

/** The one list of commands. Help, completion and the page of flags all follow it, in this order. */
// prettier-ignore
export const verbs: ReadonlyMap<string, Verb> = new Map(Object.entries({
  agent: verb("make another cluster appear as a node of this one", () => import("./agent.ts"), async () => (await import("./agent/flags.ts")).agentUsage),
  controller: verb("run the control plane of one cluster", () => import("./controller.ts"), async () => (await import("./controller/flags.ts")).controllerUsage),
  doctor: verb("check what an agent needs, and say what to fix", () => import("./doctor.ts"), (m) => m.doctorUsage),
  remove: verb("drain a virtual node and take away all that it made", () => import("./remove.ts"), (m) => m.removeUsage),
  sync: verb("check a sync configuration, or print its rights", () => import("./sync.ts"), (m) => m.syncUsages),
  invite: verb("print a kubeconfig for a guest of some namespaces", () => import("./invite.ts"), (m) => m.inviteUsage),
  install: verb("install or upgrade the controller, or one agent", () => import("./install.ts"), (m) => m.installUsage),
  uninstall: verb("take that away again", () => import("./uninstall.ts"), (m) => m.uninstallUsage),
  peer: verb("peer with a provider, and get a node for it", () => import("./peer.ts"), (m) => m.peerUsage),
  unpeer: verb("end a peering, and take away all that it made", () => import("./unpeer.ts"), (m) => m.unpeerUsage),
  authenticate: verb("get a credential from a provider, and no node", () => import("./authenticate.ts"), (m) => m.authenticateUsage),
  create: verb("make a resourceslice or a virtualnode", () => import("./create.ts"), (m) => m.createUsages),
  offload: verb("extend namespaces to providers", () => import("./offload.ts"), (m) => m.offloadUsage),
  unoffload: verb("take namespaces back from providers", () => import("./unoffload.ts"), (m) => m.unoffloadUsage),
  info: verb("show this cluster's peerings", () => import("./info.ts"), (m) => m.infoUsages),
  dashboard: verb("show and edit this cluster in a browser", () => import("./dashboard.ts"), (m) => m.dashboardUsage),
  cordon: verb("refuse new pods of a tenant or a resourceslice", () => import("./cordon.ts"), (m) => m.cordonUsages),
  uncordon: verb("accept them again", () => import("./uncordon.ts"), (m) => m.uncordonUsages),
  drain: verb("remove all that a tenant runs here", () => import("./drain.ts"), (m) => m.drainUsage),
  activate: verb("serve a cordoned or drained tenant again", () => import("./activate.ts"), (m) => m.activateUsage),
  cluster: verb("add, remove or view the clusters of Replicators", () => import("./cluster.ts"), (m) => m.clusterUsages),
  provider: verb("run pods as local processes, or check a plug-in", () => import("./provider.ts"), (m) => m.providerUsages),
  completion: verb("print a completion script for bash, zsh or fish", () => import("./completion.ts"), (m) => m.completionUsage),
}));

export function verbNamed(name: string): Verb | undefined {
  return verbs.get(name === "auth" ? "authenticate" : name);
}
