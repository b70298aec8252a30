import { mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { afterAll, beforeAll, beforeEach, type TestContext } from "vitest";
import { stringify } from "yaml";
import { Agent, type AgentOptions } from "./agent.ts";
import { consumer, provider } from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventuallyFinds, eventuallySucceeds } from "./eventually.ts";
import { uniqueName } from "./names.ts";
import { grantSyncRights } from "./sync-rights.ts";

export const crds = "customresourcedefinitions";

export interface KindOptions {
  /** Unique by default, since test files share the clusters. */
  group?: string;
  scope?: "Namespaced" | "Cluster";
  statusSubresource?: boolean;
  /** The schema of `spec`. By default it takes any field. */
  spec?: object;
}

const anything = { type: "object", "x-kubernetes-preserve-unknown-fields": true };

export function uniqueGroup() {
  return `${uniqueName("group")}.example.com`;
}

/** A custom kind, which no cluster has until it is installed. */
export class CustomKind {
  readonly kind: string;
  readonly group: string;
  readonly plural: string;
  /** The CRD's name. It is also the key in a configuration, and the plural to give to `Cluster`. */
  readonly name: string;
  readonly apiVersion: string;
  #options: KindOptions;

  constructor(kind = "Widget", options: KindOptions = {}) {
    this.kind = kind;
    this.group = options.group ?? uniqueGroup();
    this.plural = `${kind.toLowerCase()}s`;
    this.name = `${this.plural}.${this.group}`;
    this.apiVersion = `${this.group}/v1`;
    this.#options = options;
  }

  /** An entry of the CRD's `versions`. */
  version(name: string, storage = true) {
    const { statusSubresource = true, spec = anything } = this.#options;
    return {
      name,
      served: true,
      storage,
      schema: { openAPIV3Schema: { type: "object", properties: { spec, status: anything } } },
      ...(statusSubresource && { subresources: { status: {} } }),
    };
  }

  definition(versions = [this.version("v1")]) {
    const { group, kind, plural } = this;
    return {
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: this.name },
      spec: { group, names: { kind, plural }, scope: this.#options.scope ?? "Namespaced", versions },
    };
  }

  object(name: string, spec: object = {}, metadata = {}) {
    return { apiVersion: this.apiVersion, kind: this.kind, metadata: { name, ...metadata }, spec };
  }

  async install(cluster: Cluster = provider) {
    await cluster.create(this.definition());
    await this.served(cluster);
  }

  /** Waits until the cluster takes objects of this kind. */
  async served(cluster: Cluster = consumer) {
    await eventuallySucceeds(() => cluster.list(this.name));
  }

  /** From both clusters, with all its objects. */
  async remove() {
    await provider.delete(crds, this.name);
    await consumer.delete(crds, this.name);
  }
}

/** A kind for one test, installed on the provider unless `install` is false. */
export async function startKind(context: TestContext, name?: string, options?: KindOptions & { install?: boolean }) {
  const kind = new CustomKind(name, options);
  context.onTestFinished(() => kind.remove());
  if (options?.install ?? true) await kind.install();
  return kind;
}

/** A kind on the provider for a file or a `describe` block. Call it before `useSyncAgent`, so it outlasts the agent. */
export function useKind(name?: string, options?: KindOptions) {
  const kind = new CustomKind(name, options);
  beforeAll(() => kind.install());
  afterAll(() => kind.remove());
  return kind;
}

/** The file's text or its parsed form, or a function that makes either, for a file that names the namespaces. */
export type Config = string | Record<string, unknown> | ((agent: SyncAgent) => string | Record<string, unknown>);

/** An agent with `--config`, and beyond the shipped roles only the rights that its configuration derives. */
export class SyncAgent extends Agent {
  readonly configFile: string;
  #config: Config;
  #startsAtOnce: boolean;

  constructor(config: Config, options: AgentOptions = {}) {
    const file = (options.clusters?.consumer ?? consumer).bed.path("sync", `${uniqueName("config")}.yaml`);
    super({ ...options, flags: ["--config", file, ...(options.flags ?? [])], start: false });
    this.configFile = file;
    this.#config = config;
    this.#startsAtOnce = options.start ?? true;
  }

  /** Grants what the configuration needs, then rewrites the file. It does not wait for the agent to read it. */
  async configure(config: Config) {
    await grantSyncRights(this, this.#textOf(config));
    this.writeConfig(config);
  }

  /** Rewrites the file in one step and grants nothing, so the text may be invalid. */
  writeConfig(config: Config) {
    mkdirSync(dirname(this.configFile), { recursive: true });
    writeFileSync(`${this.configFile}.new`, this.#textOf(config));
    renameSync(`${this.configFile}.new`, this.configFile);
  }

  /** Waits for a Warning on the Node whose message holds all of these. */
  nodeWarning(...parts: string[]) {
    return eventuallyFinds(async () => {
      const events = await consumer.in("default").events(this.nodeName);
      const warnings = events.filter(({ type }) => type === "Warning");
      const found = warnings.find(({ message }) => parts.every((part) => message.includes(part)));
      if (found) return found;
      throw new Error(`no warning with ${parts.join(", ")} in:\n${warnings.map(({ message }) => message).join("\n")}`);
    });
  }

  override async setUp() {
    await super.setUp();
    await this.configure(this.#config);
    if (this.#startsAtOnce) await this.start();
  }

  override async dispose() {
    await super.dispose();
    rmSync(this.configFile, { force: true });
  }

  #textOf(config: Config) {
    const value = typeof config === "function" ? config(this) : config;
    return typeof value === "string" ? value : stringify(value);
  }
}

export async function startSyncAgent(context: TestContext, config: Config, options?: AgentOptions) {
  const agent = new SyncAgent(config, options);
  context.onTestFinished(() => agent.dispose());
  context.onTestFailed(() => agent.printLog());
  await agent.setUp();
  return agent;
}

export function useSyncAgent(config: Config, options?: AgentOptions) {
  const agent = new SyncAgent(config, options);
  beforeAll(() => agent.setUp());
  beforeEach(({ onTestFailed }) => onTestFailed(() => agent.printLog()));
  afterAll(() => agent.dispose());
  return agent;
}
