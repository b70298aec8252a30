import { readFileSync } from "node:fs";

const read = (path: string): string => readFileSync(new URL(`../${path}`, import.meta.url), "utf8");

/** The declarations of `twinlet/provider`, in one file that needs no other package. */
export function providerTypes(): string {
  const plugin = read("providers/grpc/sdk/plugin.ts")
    .replace(/^(import|export) type \{[^}]*\}.*\n|^\/\/.*\n/gm, "")
    .replaceAll("export class", "export declare class");
  return [
    "// @ts-ignore Without @types/node, the streams are untyped.",
    `import type { Duplex, Readable, Writable } from "node:stream";`,
    plugin.trim(),
    ...interfacesOf("providers/grpc/protocol/messages.ts", ["PodRef", "ProjectedFile", "ContainerUsage"]),
    ...interfacesOf("providers/grpc/sdk/serve.ts", ["ServeOptions", "Served"]),
    "/** Serves a provider to agents. Resolves once it listens and has started. */",
    "export declare function serve(provider: Provider, options: ServeOptions): Promise<Served>;",
    "interface Named { metadata: V1ObjectMeta & { name: string } }",
    "export type Pod = V1Pod & Named & { spec: V1PodSpec };",
    "export type ConfigMap = V1ConfigMap & Named;",
    "export type Secret = V1Secret & Named;",
    "export type PodStatus = V1PodStatus;",
    ...kubernetesModels(["V1Pod", "V1ConfigMap", "V1Secret"]),
    "export {};\n",
  ].join("\n");
}

function interfacesOf(path: string, names: string[]): string[] {
  return names.map((name) => {
    const [found] = new RegExp(`^export interface ${name} \\{[^]*?^\\}`, "m").exec(read(path)) ?? [];
    if (!found) throw new Error(`${path} has no interface ${name}`);
    return found;
  });
}

/** The models and all that they refer to, as they travel in JSON. */
function kubernetesModels(roots: string[]): string[] {
  const names = new Set(roots);
  const models: string[] = [];
  for (const name of names) {
    const source = read(`node_modules/@kubernetes/client-node/dist/gen/models/${name}.d.ts`);
    const fields = [...source.matchAll(/^ {4}'_?(\w+)'(\??): (\{[^}]*\}|[^;]+);/gm)].map(
      ([, field, optional, type = ""]) =>
        `${field}${optional}: ${type
          .replace(/\s+/g, " ")
          .replace("IntOrString", "number | string")
          .replace(/^Date$/, "string")};`,
    );
    for (const [used] of fields.join().matchAll(/\b(?:Core)?V1\w+/g)) names.add(used);
    models.push(`interface ${name} { ${fields.join(" ")} }`);
  }
  return models;
}
