import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";
import { writeKubeconfig } from "../bed/kubeconfig.ts";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { productFile } from "./product.ts";

/** Apart from the tests' namespaces, so that deleting one of those revokes no credential. */
const namespace = "twinlet-tests";
const rbac = "rbac.authorization.k8s.io";

/** A ServiceAccount with no rights but those granted here. */
export class Identity {
  readonly user: string;
  #cluster: Cluster;
  #name: string;

  constructor(cluster: Cluster, name: string) {
    this.#cluster = cluster;
    this.#name = name;
    this.user = `system:serviceaccount:${namespace}:${name}`;
  }

  async create() {
    await this.#cluster.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } });
    await this.#cluster.apply({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: this.#name, namespace } });
  }

  /** Applies and binds a ClusterRole, or a Role in the given namespace, and returns once it is in force. */
  async grant(role, roleNamespace?: string) {
    await this.#cluster.apply({ ...role, metadata: { ...role.metadata, namespace: roleNamespace } });
    await this.#cluster.apply({
      apiVersion: `${rbac}/v1`,
      kind: `${role.kind}Binding`,
      metadata: { name: `${this.#name}-${role.metadata.name}`, namespace: roleNamespace, labels: this.#labels },
      roleRef: { apiGroup: rbac, kind: role.kind, name: role.metadata.name },
      subjects: [{ kind: "ServiceAccount", name: this.#name, namespace }],
    });
    const [{ apiGroups, resources, verbs, resourceNames }] = role.rules;
    const [resource, subresource] = resources[0].split("/");
    const right = { group: apiGroups[0], resource, subresource, verb: verbs[0], name: resourceNames?.[0] };
    await eventually(() => this.#may({ ...right, namespace: roleNamespace }));
  }

  /** For use inside the bed. */
  async writeKubeconfig(file: string, server?: string) {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${this.#name}/token`;
    const { status } = await this.#cluster.request("POST", path, { spec: { expirationSeconds: 86_400 } });
    const admin = this.#cluster.bed.adminAccess(this.#cluster.name, "inside");
    const access = { server: server ?? admin.server, ca: admin.ca, credential: { token: status.token } };
    writeKubeconfig(file, this.#cluster.name, access);
  }

  async delete() {
    const selector = new URLSearchParams({ labelSelector: `test-identity=${this.#name}` }).toString();
    await this.#cluster.request("DELETE", `/apis/${rbac}/v1/clusterrolebindings?${selector}`);
    await this.#cluster.in(namespace).delete("serviceaccounts", this.#name);
  }

  get #labels() {
    return { "test-identity": this.#name };
  }

  async #may(resourceAttributes): Promise<boolean> {
    const spec = { user: this.user, resourceAttributes };
    const review = { apiVersion: "authorization.k8s.io/v1", kind: "SubjectAccessReview", spec };
    return (await this.#cluster.create(review)).status.allowed;
  }
}

/** A role as the project ships it, so the tests prove that it is enough. */
export function shippedRole(file: string, kind: "Role" | "ClusterRole", name: string) {
  const text = readFileSync(productFile(`manifests/rbac/${file}`), "utf8");
  const objects = parseAllDocuments(text).map((document) => document.toJS());
  const role = objects.find((object) => object?.kind === kind && object.metadata.name === name);
  if (!role) throw new Error(`manifests/rbac/${file} has no ${kind} ${name}`);
  return role;
}
