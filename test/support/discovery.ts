import type { Api } from "../bed/api.ts";

export interface Resource {
  apiVersion: string;
  kind: string;
  plural: string;
  namespaced: boolean;
}

/** The resources that one API server offers. */
export class Discovery {
  #api: Api;
  #resources?: Promise<Resource[]>;

  constructor(api: Api) {
    this.#api = api;
  }

  /** "pods", or with its group where two share a name: "events.events.k8s.io". The core group wins. */
  byPlural(name: string) {
    return this.#find(name, ({ plural, apiVersion }) =>
      [plural, `${plural}.${apiVersion.split("/")[0]}`].includes(name),
    );
  }

  byKind({ apiVersion, kind }) {
    return this.#find(`${apiVersion} ${kind}`, (each) => each.apiVersion === apiVersion && each.kind === kind);
  }

  async #find(wanted: string, matches: (resource: Resource) => boolean): Promise<Resource> {
    const known = (await this.#resources?.catch(() => []))?.find(matches);
    // A CRD may have been added since.
    const found = known ?? (await (this.#resources = this.#load())).find(matches);
    if (!found) throw new Error(`the cluster does not serve ${wanted}`);
    return found;
  }

  async #load(): Promise<Resource[]> {
    const accept = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList";
    const lists = await Promise.all(
      ["/api", "/apis"].map((path) => this.#api.request("GET", path, undefined, { accept })),
    );
    return lists
      .flatMap(({ body }) => body.items)
      .flatMap(({ metadata, versions }) =>
        versions.flatMap(({ version, resources = [] }) =>
          resources.map(({ resource, responseKind, scope }) => ({
            apiVersion: metadata.name ? `${metadata.name}/${version}` : version,
            kind: responseKind?.kind,
            plural: resource,
            namespaced: scope === "Namespaced",
          })),
        ),
      );
  }
}
