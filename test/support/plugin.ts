import { existsSync, mkdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, beforeAll, beforeEach, type TestContext } from "vitest";
import { PluginClient } from "../../providers/grpc/client/plugin-client.ts";
import { openSweep } from "../../providers/grpc/client/sweep.ts";
import { agentRecordOf } from "../../src/api/agent-record.ts";
import { createLog } from "../../src/util/log.ts";
import { Agent, type AgentOptions } from "./agent.ts";
import { bed } from "./beds.ts";
import { eventually, eventuallySucceeds, Hopeless } from "./eventually.ts";
import { TwinletProcess } from "./twinlet.ts";

export interface PluginOptions extends Pick<AgentOptions, "namespaces" | "flags" | "env" | "start"> {
  /** Starts a plug-in of the test's own, as `(address) => serve(provider, { address })`. The default is the process provider. */
  serve?: (address: string, agent: PluginAgent) => Promise<{ close(): unknown }>;
  /** Added to the process provider's usual ones. */
  pluginFlags?: string[];
}

/** An agent and its plug-in for one test. */
export async function startPluginAgent(context: TestContext, options?: PluginOptions) {
  const agent = new PluginAgent(options);
  context.onTestFinished(() => agent.dispose());
  context.onTestFailed(() => agent.printLog());
  await agent.setUp();
  return agent;
}

/** The same for all the tests of a file or a `describe` block. Call it outside the tests. */
export function usePluginAgent(options?: PluginOptions) {
  const agent = new PluginAgent(options);
  beforeAll(() => agent.setUp());
  beforeEach(({ onTestFailed }) => onTestFailed(() => agent.printLog()));
  afterAll(() => agent.dispose());
  return agent;
}

/** An agent whose pods run on a plug-in at a socket. */
export class PluginAgent extends Agent {
  /** Not in the bed's folder, since a socket's path must be short. */
  readonly folder = `${tmpdir()}/twinlet-${this.nodeName}`;
  readonly socket = `${this.folder}/plugin.sock`;
  readonly address = `unix://${this.socket}`;
  readonly stateDir = `${this.folder}/state`;
  /** The process provider. */
  readonly plugin = new TwinletProcess();
  #options: PluginOptions;
  #served?: { close(): unknown };

  constructor(options: PluginOptions = {}) {
    super({ ...options, direct: false, start: false });
    this.#options = options;
  }

  override async setUp() {
    mkdirSync(this.folder, { mode: 0o700 });
    await Promise.all([super.setUp(), this.startPlugin()]);
    if (this.#options.start ?? true) await this.start();
  }

  /** The process provider names its namespaces itself. A later `--provider` among the flags replaces the socket. */
  override start({ flags = this.#options.flags ?? [], ...rest }: Parameters<Agent["start"]>[0] = {}) {
    const map = this.namespaces.map(({ home }) => `${home.namespace}=${home.namespace}`).join(",");
    const usual = [`--provider=${this.address}`, ...(this.#options.serve ? [`--map=${map}`] : [])];
    return super.start({ ...rest, flags: [...usual, ...flags] });
  }

  /** Returns once it answers. */
  async startPlugin() {
    const { serve, pluginFlags = [] } = this.#options;
    if (serve) return void (this.#served = await serve(this.address, this));
    const namespaces = this.namespaces.map(({ home }) => home.namespace).join(",");
    const flags = [`--listen=${this.address}`, `--state-dir=${this.stateDir}`, `--namespaces=${namespaces}`];
    this.plugin.spawn(bed, ["provider", "process", ...flags, "--allow-root", ...pluginFlags]);
    await eventuallySucceeds(async () => {
      if (!this.plugin.isRunning) throw new Hopeless(`the plug-in exited:\n${this.plugin.lines.join("\n")}`);
      const life = new AbortController();
      await new PluginClient({ socket: this.socket }, life.signal)
        .call("Describe", {}, 5000)
        .finally(() => life.abort());
    });
  }

  /** For the process provider this is `kill -9`, which leaves the pods running. */
  async killPlugin() {
    await Promise.all([this.#served?.close(), this.plugin.end("SIGKILL")]);
    this.#served = undefined;
  }

  override printLog() {
    super.printLog();
    if (!this.#options.serve) console.error(`Log of the plug-in:\n${this.plugin.lines.slice(-200).join("\n")}`);
  }

  override async dispose() {
    await this.kill();
    try {
      if (existsSync(this.stateDir)) await this.#stopProcesses();
    } finally {
      await this.killPlugin();
      await super.dispose();
      rmSync(this.folder, { recursive: true, force: true });
    }
  }

  /** They would outlive the plug-in. */
  async #stopProcesses() {
    const node = await this.node();
    if (!node) return;
    if (!this.plugin.isRunning) await this.startPlugin();
    const key = { homeId: agentRecordOf(node).homeId!, nodeName: this.nodeName };
    const life = new AbortController();
    try {
      const sweep = await openSweep({ socket: this.socket }, key, createLog(), life.signal);
      await Promise.all((await sweep.twins()).map((twin) => twin.stop(1)));
      await eventually(async () => (await sweep.twins()).length === 0);
    } finally {
      life.abort();
    }
  }
}
