import { expect } from "vitest";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { addressesIn, aSlice, slicesOf } from "./networking.ts";
import { aPod, aPodTemplate, isReady } from "./pods.ts";
import { aConfigMap, aSecret, aService } from "./reflected.ts";
import { aClaim, claims, dataMount, isBound } from "./storage.ts";

export const realClass = "real";
const outsideAddress = "192.0.2.77";

/** What has a twin or a copy of the same name. */
const objects = {
  pods: ["web", "once", "db-0"],
  configmaps: ["settings"],
  secrets: ["password"],
  services: ["web", "outside", "balancer", "classy-balancer"],
  ingresses: ["web"],
  networkpolicies: ["web"],
  [claims]: ["data-db-0"],
};
const named = Object.entries(objects).flatMap(([plural, names]) => names.map((name) => ({ plural, name })));

/** A class on the provider, with a folder in the bed for each claim to come. */
export async function offerStorage(provider: Cluster, count: number) {
  const kind = { apiVersion: "storage.k8s.io/v1", kind: "StorageClass" };
  await provider.create({ ...kind, metadata: { name: realClass }, provisioner: "kubernetes.io/no-provisioner" });
  for (let index = 0; index < count; index++) {
    const name = `disk-${index}`;
    const hostPath = { path: provider.bed.path("volumes", name), type: "DirectoryOrCreate" };
    const spec = {
      accessModes: ["ReadWriteOnce"],
      storageClassName: realClass,
      capacity: { storage: "1Gi" },
      hostPath,
    };
    await provider.create({ apiVersion: "v1", kind: "PersistentVolume", metadata: { name }, spec });
  }
}

/** One of each thing that an agent keeps on the provider, in one namespace. */
export class UpgradeWorkload {
  #home: Cluster;
  #twin: Cluster;
  #node: string;

  constructor({ home, twin }: { home: Cluster; twin: Cluster }, node: string) {
    this.#home = home;
    this.#twin = twin;
    this.#node = node;
  }

  /** Returns once all of it runs, or has run. */
  async create() {
    const [home, twin] = [this.#home, this.#twin];
    for (const object of this.#manifests()) await home.create(object);
    for (const { plural, name } of named) await twin.waitFor(plural, name);
    for (const name of objects.pods) await home.waitFor("pods", name, isReady);
    await home.waitFor("pods", "done", ({ status }) => status.phase === "Succeeded");
    await twin.waitFor(claims, "data-db-0", isBound);
    await this.#expectEndpoints("web");
  }

  /** Edits every object and adds a pod, and returns once all of that has reached the provider. */
  async edit() {
    const [home, twin] = [this.#home, this.#twin];
    for (const { plural, name } of named) await home.patch(plural, name, { metadata: { labels: { edited: "yes" } } });
    await home.patch("configmaps", "settings", { data: { colour: "green" } });
    await home.create(this.#webPod("fresh"));
    for (const { plural, name } of named)
      await twin.waitFor(plural, name, ({ metadata }) => expect(metadata.labels).toMatchObject({ edited: "yes" }));
    await twin.waitFor("configmaps", "settings", ({ data }) => data.colour === "green");
    for (const name of [...objects.pods, "fresh"]) await home.waitFor("pods", name, isReady);
    await this.#expectEndpoints("web", "fresh");
  }

  async delete() {
    const all = [...named, ...["done", "fresh"].map((name) => ({ plural: "pods", name }))];
    await this.#home.delete("statefulsets", "db");
    for (const { plural, name } of all) await this.#home.delete(plural, name);
    for (const { plural, name } of all)
      for (const side of [this.#twin, this.#home]) await side.waitForDeletion(plural, name);
  }

  /** On the provider, `web` leads to the twins of these pods, and `outside` to its address at home. */
  async #expectEndpoints(...pods: string[]) {
    const addressesOf = async (service: string) => (await slicesOf(this.#twin, service)).flatMap(addressesIn);
    const twins = await Promise.all(pods.map((name) => this.#twin.get("pods", name)));
    await eventually(async () => {
      expect(new Set(await addressesOf("web"))).toEqual(new Set(twins.map(({ status }) => status.podIP)));
      expect(await addressesOf("outside")).toEqual([outsideAddress]);
    });
  }

  #webPod(name: string) {
    const envFrom = [{ configMapRef: { name: "settings" } }, { secretRef: { name: "password" } }];
    return aPod(name, { node: this.#node, labels: { app: "web" }, container: { envFrom } });
  }

  #manifests() {
    const node = this.#node;
    const [selector, never] = [{ app: "web" }, { restartPolicy: "Never" }];
    const networking = { apiVersion: "networking.k8s.io/v1", metadata: { name: "web" } };
    const defaultBackend = { service: { name: "web", port: { number: 80 } } };
    const database = {
      selector: { matchLabels: { app: "db" } },
      template: aPodTemplate({ node, labels: { app: "db" }, container: dataMount }),
      volumeClaimTemplates: [aClaim("data", "liqo")],
    };
    return [
      aConfigMap("settings", { colour: "red" }),
      aSecret("password", { password: "open" }),
      aService("web", { selector }),
      aService("outside"),
      aSlice("outside", "outside", [outsideAddress]),
      aService("balancer", { selector, type: "LoadBalancer" }),
      aService("classy-balancer", { selector, type: "LoadBalancer", loadBalancerClass: "example.com/home" }),
      { ...networking, kind: "Ingress", spec: { ingressClassName: "home", defaultBackend } },
      { ...networking, kind: "NetworkPolicy", spec: { podSelector: { matchLabels: selector } } },
      this.#webPod("web"),
      aPod("once", { node, spec: never }),
      aPod("done", { node, spec: never, script: "true" }),
      { apiVersion: "apps/v1", kind: "StatefulSet", metadata: { name: "db" }, spec: database },
    ];
  }
}
