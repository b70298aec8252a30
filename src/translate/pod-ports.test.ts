import { expect, test } from "vitest";
import { aPod, aService } from "../../test/support/tunnel-facts.ts";
import type { Service, ServicePort } from "../kube/types.ts";
import { selectsPod, targetPortOf } from "./pod-ports.ts";

const pod = aPod("web", {
  ports: [{ name: "http", containerPort: 8080 }],
  initContainers: [
    { name: "setup", ports: [{ name: "setup", containerPort: 1 }] },
    { name: "sidecar", restartPolicy: "Always", ports: [{ name: "metrics", containerPort: 9090 }] },
  ],
});

test.each<[string, Partial<ServicePort>, number | undefined]>([
  ["the same number by default", {}, 80],
  ["another number, declared or not", { targetPort: 81 }, 81],
  ["a container's named port", { targetPort: "http" }, 8080],
  ["a sidecar's named port", { targetPort: "metrics" }, 9090],
  ["no port of an init container", { targetPort: "setup" }, undefined],
  ["no port of another protocol", { targetPort: "http", protocol: "UDP" }, undefined],
])("a Service's port leads to %s", (_name, port, want) => {
  expect(targetPortOf({ port: 80, ...port }, pod)).toBe(want);
});

test.each<[string, Service["spec"], boolean]>([
  ["selects a pod with its labels", {}, true],
  ["needs every label", { selector: { app: "web", tier: "a" } }, false],
  ["selects nothing with an empty selector", { selector: {} }, false],
  ["selects nothing as an ExternalName", { type: "ExternalName" }, false],
])("a Service %s", (_name, spec, want) => {
  expect(selectsPod(aService(spec), pod)).toBe(want);
});
