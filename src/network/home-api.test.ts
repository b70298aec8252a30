import { expect, test } from "vitest";
import type { Client } from "../kube/client.ts";
import { findHomeApi } from "./home-api.ts";

function aClient({ server = "", endpoints = [] as string[], aliases = [] as string[] }) {
  const kubeconfig = JSON.stringify({ clusters: [{ name: "", cluster: { server } }] });
  const objects = {
    "cluster-info": server && { data: { kubeconfig } },
    kubernetes: { endpoints: [{ addresses: endpoints }], ports: [{ port: 6443 }] },
  };
  return {
    get: (_kind, { name }) => Promise.resolve(objects[name] || undefined),
    list: () => Promise.resolve(aliases.map((ip) => ({ status: { ip } }))),
  } as unknown as Client;
}

const endpoints = ["192.0.2.1"];
const fromEndpoints = { host: "192.0.2.1", port: 6443, aliases: endpoints };
const cases = [
  {
    name: "the flags first",
    host: "192.0.2.7",
    endpoints,
    want: { host: "192.0.2.7", port: 443, aliases: ["192.0.2.7"] },
  },
  {
    name: "Liqo's alias where its fabric runs",
    liqoNamespace: "liqo",
    aliases: ["10.70.0.1"],
    endpoints,
    want: { host: "kubernetes.default", port: 443, aliases: ["10.70.0.1"] },
  },
  {
    name: "the published name, with the usual names leading nowhere",
    server: "https://api.example",
    endpoints,
    want: { host: "api.example", port: 443, aliases: ["127.0.0.1"] },
  },
  {
    name: "an endpoint when the published address is local",
    server: "https://127.0.0.1:6443",
    endpoints,
    want: fromEndpoints,
  },
  {
    name: "an endpoint when the published name is the provider's too",
    server: "https://kubernetes.default.svc",
    endpoints,
    want: fromEndpoints,
  },
  {
    name: "an endpoint when the published address has no TLS",
    server: "http://api.example",
    endpoints,
    want: fromEndpoints,
  },
  { name: "none when all are local", endpoints: ["127.0.0.1"], want: undefined },
];

for (const { name, host, liqoNamespace, want, ...published } of cases) {
  test(`home's address is ${name}`, async () => {
    expect(await findHomeApi(aClient(published), { host, port: undefined, servicePort: 443, liqoNamespace })).toEqual(
      want,
    );
  });
}
