import { expect, test } from "vitest";
import { records } from "../../api/names.ts";
import { rejection } from "./admission.ts";

const aPod = (port: object, { metadata = {}, status = {} } = {}) => ({
  metadata: { name: "web", ...metadata },
  spec: { containers: [{ name: "main", ports: [{ containerPort: 80, ...port }] }] },
  status,
});
const web = { hostPort: 80 };
const hadTwin = { metadata: { annotations: { [records.twin]: "there/" } }, status: { startTime: "2026-01-01" } };

test.for([
  ["the same port", aPod(web), aPod(web), "NodePorts"],
  ["one address of a port held on all", aPod({ ...web, hostIP: "192.0.2.1" }), aPod(web), "NodePorts"],
  ["another address", aPod({ ...web, hostIP: "192.0.2.1" }), aPod({ ...web, hostIP: "192.0.2.2" }), undefined],
  ["another protocol", aPod({ ...web, protocol: "UDP" }), aPod(web), undefined],
  ["no host port", aPod({}), aPod({}), undefined],
  ["a finished pod's port", aPod(web), aPod(web, { status: { phase: "Succeeded" } }), undefined],
  ["a port that it has had before", aPod(web, hadTwin), aPod(web), undefined],
] as const)("admission of a pod that asks for %s", ([, pod, other, want]) => {
  expect(rejection(pod, undefined, () => [other])?.reason).toBe(want);
});

test.for([
  ["all of the node", { cpu: "4" }, {}, undefined],
  ["more than the node", { cpu: "4001m" }, {}, "OutOfcpu"],
  ["a resource that others advertise", { "example.com/dongle": "1" }, {}, undefined],
  ["more than the node has shrunk to while it waited", { cpu: "5" }, { startTime: "2026-01-01" }, undefined],
] as const)("admission of a pod that requests %s", ([, requests, status, want]) => {
  const pod = { metadata: { name: "web" }, spec: { containers: [{ name: "main", resources: { requests } }] }, status };
  expect(rejection(pod, { cpu: "4" }, () => [])?.reason).toBe(want);
});
