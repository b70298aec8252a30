import type { Command } from "./flags/command.ts";

interface Verb {
  readonly summary: string;
  /** Loaded on use, so that the agent's memory holds none of the others. */
  readonly load: () => Promise<Command>;
}

function verb<Module>(
  summary: string,
  load: () => Promise<Module>,
  commandOf: (module: Module) => Command | Promise<Command>,
): Verb {
  return { summary, load: async () => commandOf(await load()) };
}

/** The one list of commands. Help, completion and the page of flags all follow it, in this order. */
// prettier-ignore
export const verbs: ReadonlyMap<string, Verb> = new Map(Object.entries({
  agent: verb("make another cluster appear as a node of this one", () => import("./agent.ts"), async ({ run }) => ({ run, usages: [(await import("./agent/flags.ts")).agentUsage] })),
  controller: verb("run the control plane of one cluster", () => import("./controller.ts"), async ({ run }) => ({ run, usages: [(await import("./controller/flags.ts")).controllerUsage] })),
  doctor: verb("check what an agent needs, and say what to fix", () => import("./doctor.ts"), (m) => m.doctor),
  remove: verb("drain a virtual node and take away all that it made", () => import("./remove.ts"), (m) => ({ run: m.run, usages: [m.removeUsage] })),
  sync: verb("check a sync configuration, or print its rights", () => import("./sync.ts"), (m) => m.sync),
  invite: verb("print a kubeconfig for a guest of some namespaces", () => import("./invite.ts"), (m) => m.invite),
  install: verb("install or upgrade the controller, or one agent", () => import("./install.ts"), (m) => m.install),
  uninstall: verb("take that away again", () => import("./uninstall.ts"), (m) => m.uninstall),
  peer: verb("peer with a provider, and get a node for it", () => import("./peering.ts"), (m) => m.peer),
  unpeer: verb("end a peering, and take away all that it made", () => import("./peering.ts"), (m) => m.unpeer),
  authenticate: verb("get a credential from a provider, and no node", () => import("./peering.ts"), (m) => m.authenticate),
  create: verb("make a resourceslice or a virtualnode", () => import("./create.ts"), (m) => m.create),
  offload: verb("extend namespaces to providers", () => import("./offload.ts"), (m) => m.offload),
  unoffload: verb("take namespaces back from providers", () => import("./offload.ts"), (m) => m.unoffload),
  info: verb("show this cluster's peerings", () => import("./info.ts"), (m) => m.info),
  dashboard: verb("show and edit this cluster in a browser", () => import("./dashboard.ts"), (m) => m.dashboard),
  cordon: verb("refuse new pods of a tenant or a resourceslice", () => import("./tenants.ts"), (m) => m.cordon),
  uncordon: verb("accept them again", () => import("./tenants.ts"), (m) => m.uncordon),
  drain: verb("remove all that a tenant runs here", () => import("./tenants.ts"), (m) => m.drain),
  activate: verb("serve a cordoned or drained tenant again", () => import("./tenants.ts"), (m) => m.activate),
  cluster: verb("add, remove or view the clusters of Replicators", () => import("./cluster.ts"), (m) => m.cluster),
  provider: verb("run pods as local processes, or check a plug-in", () => import("./provider.ts"), (m) => m.provider),
  completion: verb("print a completion script for bash, zsh or fish", () => import("./completion.ts"), (m) => m.completion),
}));

export function verbNamed(name: string): Verb | undefined {
  return verbs.get(name === "auth" ? "authenticate" : name);
}
