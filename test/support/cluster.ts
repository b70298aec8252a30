import { Api } from "../bed/api.ts";
import type { Bed } from "../bed/bed.ts";
import { attempt, run, type RunOptions } from "../bed/commands.ts";
import { writeKubeconfig, type Access } from "../bed/kubeconfig.ts";
import type { ClusterName } from "../bed/layout.ts";
import { readAudit, type AuditFilter } from "./audit.ts";
import { Discovery, type Resource } from "./discovery.ts";
import { eventuallySucceeds, prove } from "./eventually.ts";
import { uniqueName } from "./names.ts";

export class ApiError extends Error {
  status: number;
  /** Set if the server asks for the request to be sent again. */
  retryAfterSeconds?: number;

  constructor(request: string, status: number, body) {
    super(`${request}: ${status} ${body?.message ?? body}`);
    this.status = status;
    this.retryAfterSeconds = body?.details?.retryAfterSeconds;
  }
}

const patchTypes = {
  merge: "application/merge-patch+json",
  strategic: "application/strategic-merge-patch+json",
  json: "application/json-patch+json",
  apply: "application/apply-patch+yaml",
};

/** Owners come before what they would make again. */
const activeResources = {
  "/apis/offloading.liqo.io/v1beta1": ["virtualnodes", "namespacemaps", "shadowpods"],
  "/apis/apps/v1": ["deployments", "replicasets", "statefulsets", "daemonsets"],
  "/apis/batch/v1": ["jobs"],
  "/apis/networking.k8s.io/v1": ["ingresses"],
  "/api/v1": ["pods", "services", "persistentvolumeclaims"],
};

/** An administrator's view of one cluster, or of one namespace in it. Objects are plain JSON. */
export class Cluster {
  readonly bed: Bed;
  readonly name: ClusterName;
  readonly namespace?: string;
  #api: Api;
  #discovery: Discovery;
  #kubeconfig?: string;

  constructor(bed: Bed, name: ClusterName, namespace?: string, parent?: Cluster) {
    this.bed = bed;
    this.name = name;
    this.namespace = namespace;
    this.#api = parent ? parent.#api : bed.api(name);
    this.#discovery = parent ? parent.#discovery : new Discovery(this.#api);
    this.#kubeconfig = parent ? parent.#kubeconfig : undefined;
  }

  in(namespace: string) {
    return new Cluster(this.bed, this.name, namespace, this);
  }

  /** The same view with someone else's rights. */
  as(credential: Access["credential"]) {
    const access = { ...this.bed.adminAccess(this.name), credential };
    const view = new Cluster(this.bed, this.name, this.namespace, this);
    view.#api = new Api(access);
    view.#kubeconfig = this.bed.path(`${uniqueName("user")}.kubeconfig`);
    writeKubeconfig(view.#kubeconfig, this.name, access);
    return view;
  }

  get kubeconfig() {
    return this.#kubeconfig ?? this.bed.kubeconfig(this.name);
  }

  /** Throws an ApiError for any status but 2xx. */
  async request(method: string, path: string, body?, headers?) {
    const response = await this.#api.request(method, path, body, headers);
    if (response.status >= 300) throw new ApiError(`${this.name}: ${method} ${path}`, response.status, response.body);
    return response.body;
  }

  /** Undefined if there is none. A subresource follows the name: `get("pods", "web/log")`. */
  async get(plural: string, name: string) {
    return this.request("GET", this.#path(await this.#discovery.byPlural(plural), name)).catch(ignoreNotFound);
  }

  async list(plural: string, query: { labelSelector?: string; fieldSelector?: string } = {}) {
    const path = this.#path(await this.#discovery.byPlural(plural));
    return (await this.request("GET", `${path}?${new URLSearchParams(query).toString()}`)).items;
  }

  async create(object) {
    const resource = await this.#discovery.byKind(object);
    return this.request("POST", this.#path(resource, undefined, object.metadata?.namespace), object);
  }

  /** Server-side, taking over any field that another manager holds. */
  async apply(object) {
    const path = this.#path(await this.#discovery.byKind(object), object.metadata.name, object.metadata.namespace);
    return this.request("PATCH", `${path}?fieldManager=test&force=true`, object, { "content-type": patchTypes.apply });
  }

  async patch(plural: string, name: string, patch, type: "merge" | "strategic" | "json" = "merge") {
    const path = this.#path(await this.#discovery.byPlural(plural), name);
    return this.request("PATCH", path, patch, { "content-type": patchTypes[type] });
  }

  /** Takes DeleteOptions, such as `{ gracePeriodSeconds: 0 }`. Does not wait, and does not mind an absent object. */
  async delete(plural: string, name: string, options = {}) {
    const path = this.#path(await this.#discovery.byPlural(plural), name);
    return this.request("DELETE", path, options).catch(ignoreNotFound);
  }

  async evict(pod: string) {
    const eviction = { apiVersion: "policy/v1", kind: "Eviction", metadata: { name: pod } };
    return this.request("POST", `/api/v1/namespaces/${this.namespace}/pods/${pod}/eviction`, eviction);
  }

  /** Waits until the object exists and `check` returns true or passes its assertions, and returns the object. */
  waitFor(plural: string, name: string, check = (_object): unknown => true, options?) {
    return eventuallySucceeds(async () => {
      const object = await this.get(plural, name);
      if (!object) throw new Error(`${this.name} has no ${plural}/${name}`);
      const describe = () =>
        `${check.name || check.toString()} of ${this.name}'s ${plural}/${name}: ${JSON.stringify(object.status)}`;
      await prove(() => check(object), describe);
      return object;
    }, options);
  }

  async waitForDeletion(plural: string, name: string, options?) {
    await eventuallySucceeds(async () => {
      const object = await this.get(plural, name);
      if (object) throw new Error(`${this.name} still has ${plural}/${name}: ${JSON.stringify(object.metadata)}`);
    }, options);
  }

  /** Those about objects of this name. */
  events(name: string) {
    return this.list("events", { fieldSelector: `involvedObject.name=${name}` });
  }

  /** Returns once pods can be created in it. */
  async createNamespace(name = uniqueName(), labels = {}) {
    await this.create({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
    await this.in(name).waitFor("serviceaccounts", "default");
    return this.in(name);
  }

  /** Does not wait for the pods, since a node whose agent is gone never confirms their end. */
  async deleteNamespace(name: string) {
    await this.delete("namespaces", name);
    await this.request("DELETE", `/api/v1/namespaces/${name}/pods`, { gracePeriodSeconds: 0 });
  }

  /**
   * Deletes what runs or holds a resource in a namespace, and leaves the namespace and its inert objects. Deleting a
   * namespace costs the API server twenty times as many requests.
   */
  async emptyNamespace(name: string) {
    for (const [root, plurals] of Object.entries(activeResources)) {
      for (const plural of plurals) {
        const options = plural === "pods" ? { gracePeriodSeconds: 0 } : {};
        await this.request("DELETE", `${root}/namespaces/${name}/${plural}`, options).catch(ignoreNotFound);
      }
    }
  }

  /** The real kubectl's output; throws if it fails. It costs far more CPU than a request, so never poll with it. */
  kubectl(args: string[], options?: RunOptions) {
    return run(this.kubectlCommand(args), options);
  }

  /** Gives `{ code, stdout, stderr }` instead of throwing. */
  tryKubectl(args: string[], options?: RunOptions) {
    return attempt(this.kubectlCommand(args), options);
  }

  kubectlCommand(args: string[]) {
    const scope = [`--kubeconfig=${this.kubeconfig}`, `--cache-dir=${this.bed.path("kubectl-cache")}`];
    if (this.namespace) scope.push(`--namespace=${this.namespace}`);
    return [this.bed.binary("kubectl"), ...scope, ...args] as const;
  }

  /** The requests of one user, in any namespace. The administrator's are not logged. */
  audit(user: string, filter?: AuditFilter) {
    return readAudit(this.bed.auditLog(this.name), user, filter);
  }

  #path({ apiVersion, plural, namespaced }: Resource, name?: string, namespace = this.namespace) {
    if (namespaced && name && !namespace) throw new Error(`${plural} need a namespace: use ${this.name}.in(namespace)`);
    const root = apiVersion === "v1" ? "/api/v1" : `/apis/${apiVersion}`;
    return [root, namespaced && namespace && `namespaces/${namespace}`, plural, name].filter(Boolean).join("/");
  }
}

function ignoreNotFound(error: unknown): undefined {
  if (error instanceof ApiError && error.status === 404) return undefined;
  throw error;
}
