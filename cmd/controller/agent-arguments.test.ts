import fc from "fast-check";
import { expect, test } from "vitest";
import { agentTemplate } from "../../src/api/options-template.ts";
import { agentDeployment } from "../../src/peering/nodes/render.ts";
import { agentUsage } from "../agent/flags.ts";
import { agentOptions } from "../agent/options.ts";
import { parseArguments } from "../flags/parse.ts";
import { agentFlagFault } from "./agent-flag-fault.ts";

const settings = { clusterId: "home", namespace: "liqo", agentImage: "twinlet", allowedCommands: [], agentFlagFault };

/** Renders an agent, and reads its arguments as the agent does. */
function rendered(
  template: object,
  { annotations = {}, agentNetwork }: { annotations?: object; agentNetwork?: string } = {},
) {
  const node = { metadata: { namespace: "tenant", name: "gpu", annotations }, spec: { clusterID: "farm" } };
  const valid = agentTemplate.partial().parse(template);
  const { deployment, ignored } = agentDeployment(node, valid, { ...settings, agentNetwork });
  const [{ args, ports }] = deployment.spec.template.spec.containers;
  const { flags } = parseArguments(
    agentUsage,
    args.map((arg) => arg.replace("$(POD_IP)", "192.0.2.1")),
  );
  agentOptions(flags, {});
  return { args, flags, ports, ignored };
}

test.for([
  {
    name: "a type for a kind that has none",
    template: { reflectorsConfig: { endpointslice: { workers: 7, type: "DenyList" } } },
    flags: { "endpointslice-reflection-workers": 7 },
    ignored: "reflectorsConfig.endpointslice.type (the agent has no such setting)",
  },
  {
    name: "an unknown kind",
    template: { reflectorsConfig: { widget: { workers: 1 }, secret: { workers: 2, type: "AllowList" } } },
    flags: { "secret-reflection-workers": 2, "secret-reflection-type": "AllowList" },
    ignored: "reflectorsConfig.widget.workers",
  },
  {
    name: "an unknown type",
    template: { reflectorsConfig: { service: { workers: 1, type: "Referenced" } } },
    flags: { "service-reflection-type": "DenyList" },
    ignored: 'reflectorsConfig.service.type ("Referenced" is not one of DenyList, AllowList)',
  },
  {
    name: "a negative number of workers",
    template: { reflectorsConfig: { pod: { workers: -1 } } },
    flags: { "pod-reflection-workers": 32 },
    ignored: "reflectorsConfig.pod.workers",
  },
  {
    name: "a label that no Node can have",
    template: { nodeExtraLabels: { tier: "gold", owner: "a b" } },
    flags: { "node-extra-labels": { tier: "gold" } },
    ignored: "nodeExtraLabels.owner",
  },
  {
    name: "an annotation that no process can be given",
    template: { nodeExtraAnnotations: { note: 'a, "b"', odd: "\0" } },
    flags: { "node-extra-annotations": { note: 'a, "b"' } },
    ignored: "nodeExtraAnnotations.odd",
  },
  {
    name: "a pattern in place of a key",
    template: { labelsNotReflected: ["team", "example.test/*"] },
    flags: { "labels-not-reflected": ["team"] },
    ignored: "labelsNotReflected[1]",
  },
  {
    name: "a metrics address with no port",
    template: { metricsEnabled: true, metricsAddress: "localhost" },
    flags: { "metrics-address": { host: undefined, port: 8082 } },
    ignored: "metricsAddress",
  },
  {
    name: "a metrics port that the agent uses already",
    template: { metricsEnabled: true, metricsAddress: ":10250" },
    flags: { "metrics-address": { host: undefined, port: 8082 } },
    ignored: "metricsAddress (the agent uses that port already)",
  },
])("of a template with $name, only that is ignored", ({ template, flags, ignored }) => {
  const result = rendered(template);
  expect(result.flags).toMatchObject(flags);
  expect(result.ignored).toEqual([expect.stringContaining(ignored)]);
  expect(result.ports).toEqual(template.metricsEnabled && [{ name: "metrics", containerPort: 8082 }]);
});

test("the agent accepts the arguments of any valid template", () => {
  const words = [
    "pod",
    "secret",
    "endpointslice",
    "DenyList",
    "a/b",
    "a=b",
    "a,b",
    '"',
    '"a"',
    "",
    ":9",
    "constructor",
  ];
  const text = fc.oneof(fc.constantFrom(...words), fc.string());
  const fields = {
    metricsEnabled: fc.boolean(),
    metricsAddress: text,
    nodeExtraLabels: fc.dictionary(text, text),
    nodeExtraAnnotations: fc.dictionary(text, text),
    labelsNotReflected: fc.array(text),
    annotationsNotReflected: fc.array(text),
    reflectorsConfig: fc.dictionary(text, fc.record({ workers: fc.oneof(fc.nat(9), fc.maxSafeInteger()), type: text })),
  };
  fc.assert(
    fc.property(fc.record(fields, { requiredKeys: [] }), (template) => rendered(template).flags.nodename === "gpu"),
  );
}, 60_000);

test("a sound template gives the arguments that it always has, so that an upgrade changes none", () => {
  const { args, ignored } = rendered({
    metricsEnabled: true,
    metricsAddress: ":5872",
    nodeExtraLabels: { a: "1", b: "2" },
    annotationsNotReflected: ["c", "d"],
    reflectorsConfig: { service: { workers: 3, type: "AllowList" } },
    extraArgs: ["--klog.v=4"],
  });
  expect(ignored).toEqual([]);
  expect(args.slice(args.indexOf("--create-node=true") + 1)).toEqual([
    '--node-extra-labels="a=1","b=2"',
    "--annotations-not-reflected=c,d",
    "--metrics-enabled=true",
    "--metrics-address=:5872",
    "--service-reflection-workers=3",
    "--service-reflection-type=AllowList",
    "--klog.v=4",
  ]);
});

test.for([
  { agentNetwork: undefined, annotation: undefined, flag: undefined },
  { agentNetwork: "none", annotation: undefined, flag: "none" },
  { agentNetwork: "none", annotation: "routed", flag: undefined },
  { agentNetwork: "routed", annotation: "none", flag: undefined },
  { agentNetwork: "none", annotation: "", flag: "none" },
])(
  "the default $agentNetwork and the annotation $annotation give --network $flag",
  ({ agentNetwork, annotation, flag }) => {
    const annotations = annotation === undefined ? {} : { "twinlet.dev/network": annotation };
    expect(rendered({}, { annotations, agentNetwork }).flags.network).toBe(flag);
  },
);
