import { expect, test } from "vitest";
import { electionOf } from "../../src/agent/virtual-node.ts";
import { InputError } from "../../src/util/errors.ts";
import { liqoArguments } from "../../test/support/liqo-arguments.ts";
import { parseArguments } from "../flags/parse.ts";
import { agentUsage } from "./flags.ts";
import { agentOptions } from "./options.ts";

const direct = "--nodename gpu --foreign-kubeconfig gpu.yaml --map ml=team-a";
const parse = (line: string) => parseArguments(agentUsage, line.split(" ").filter(Boolean)).flags;
const read = (line: string, env = {}) => agentOptions(parse(line), env);
const election = (options) => electionOf(options, options.nodeName, 10250);

test.for([
  ...liqoArguments({ nodeName: "gpu", nodeIp: "fd00::7", tenantNamespace: "farm" }),
  ...`--home-kubeconfig= --home-cluster-id= --resync-period=1h30m --listen-port=10251 --certificate-type=self-signed
    --node-lease-duration=1m --node-ping-interval=0 --node-ping-timeout=1s --home-api-server-host= --home-api-server-port=
    --home-api-server-port=6443 --virtual-storage-class-name=liqo --remote-real-storage-class-name= --vk-lease-enabled=false
    --vk-lease-duration=20s --vk-lease-renew-interval=12s --vk-lease-retry-period=2s --client-qps=100 --client-max-burst=100
    --client-timeout=0 --enable-profiling --pod-reflection-workers=0 --secret-reflection-type=AllowList --klog.v=4
    --klog.logtostderr --klog.stderrthreshold=INFO --klog.vmodule=pod*=4`.split(/\s+/),
])("accepts Liqo's %s", (argument) => {
  expect(() => parseArguments(agentUsage, [argument])).not.toThrow();
});

test.for<[string, string, object]>([
  ["the last scalar wins", "--listen-port 1 --listen-port=2", { "listen-port": 2 }],
  [
    "a bare boolean is true and takes no value",
    "--disable-ip-reflection --klog.v 4",
    { "disable-ip-reflection": true, "klog.v": 4 },
  ],
  ["a boolean has Go's spellings", "--node-taint=F --create-node=1", { "node-taint": false, "create-node": true }],
  [
    "a list takes commas and repeats",
    "--labels-not-reflected a,b --labels-not-reflected c",
    { "labels-not-reflected": ["a", "b", "c"] },
  ],
  [
    "a map splits at the first equals sign",
    '--node-extra-annotations a=b=c,"d=e,f"',
    { "node-extra-annotations": { a: "b=c", d: "e,f" } },
  ],
  [
    "a toleration is spelt as a taint",
    "--remote-tolerations gpu,spot=true:NoExecute,empty=",
    {
      "remote-tolerations": [
        { key: "gpu", operator: "Exists" },
        { key: "spot", operator: "Equal", value: "true", effect: "NoExecute" },
        { key: "empty", operator: "Equal" },
      ],
    },
  ],
  ["a duration is Go's", "--resync-period 1m30s", { "resync-period": 90_000 }],
  ["mappings add up", "--map ci=team-b", { map: { ml: "team-a", ci: "team-b" } }],
  [
    "CPUs and binary units may be fractions",
    "--capacity cpu=0.5,memory=1.1Gi",
    { capacity: { cpu: "0.5", memory: "1.1Gi" } },
  ],
])("%s", ([, line, flags]) => {
  expect(parse(`${direct} ${line}`)).toMatchObject(flags);
  expect(() => read(`${direct} ${line}`)).not.toThrow();
});

test.for([
  ["", "missing --nodename, --foreign-kubeconfig, --map"],
  ["--nodename gpu --map a=b", "missing --foreign-kubeconfig"],
  ["--nodename gpu --capacity cpu=1", "--capacity goes with --map"],
  ["--nodename gpu --foreign-context east", "--foreign-context goes with --foreign-kubeconfig"],
  ["--nodename GPU", '--nodename: "GPU" is not a valid name'],
  ["--capacty=cpu=1", "unknown option '--capacty'; did you mean --capacity?"],
  ["gpu", 'unexpected argument "gpu"; see "twinlet agent --help"'],
  ["--nodename", "argument missing"],
  ["--kubeconfig home.yaml", "--home-kubeconfig"],
  [`${direct} ci=team-b`, `unexpected argument "ci=team-b"; join a flag's values with commas`],
  [`${direct} --node-taint false`, "write --node-taint=false"],
  [`${direct} --remote-tolerations gpu:Never`, "is not one of NoSchedule"],
  [`${direct} --remote-tolerations :NoSchedule`, "is not a valid key"],
  [`${direct} --node-per-label kubernetes.io/hostname`, "a virtual node has its own"],
  [`${direct} --node-per-label pool --create-node=false`, "--node-per-label registers Nodes"],
  [`${direct} --node-taint=no`, "is not true or false"],
  [`${direct} --foreign-kubeconfig=`, "is not a file"],
  [`${direct} --foreign-kubeconfig-secret-name s`, "both name the provider"],
  [`${direct} --map ml=team-b`, "give one namespace two twins"],
  [`${direct} --map ci=*`, "is not a namespace name"],
  [`${direct} --map ci=team-a --twin-names plain`, "where names cannot be plain"],
  [`${direct} --namespace-selector gpu=yes`, "goes with an entry like"],
  [`${direct} --namespace-shares lm=50%`, "names lm, which is not in --map"],
  [`${direct} --namespace-shares ml=half`, "is not a share"],
  [`${direct} --map ci:team-b`, "is not a mapping"],
  [`${direct} --map ci=`, "is not a namespace name"],
  [`${direct} --capacity gpu=1`, "a name like nvidia.com/gpu"],
  [`${direct} --capacity cpu=-1`, "is negative"],
  [`${direct} --capacity memory=512m`, "such as 512Mi"],
  [`${direct} --capacity nvidia.com/gpu=0.5`, "is a fraction"],
  [`${direct} --node-ip home`, "is not an IP address"],
  [`${direct} --listen-port 70000`, "is not a port"],
  [`${direct} --node-lease-duration 40`, "--node-lease-duration: "],
  [`${direct} --vk-lease-duration 5s`, "must each be longer"],
  [`${direct} --service-reflection-type All`, "one of DenyList, AllowList"],
  [`${direct} --remote-pod-cidr-remap 10.0.0.0/16`, "do not pair up"],
  [`${direct} --remote-external-cidr 10.0.0.0/16`, "do not pair up"],
  [`${direct} --network mesh`, "is not one of routed, tunnel, none"],
  [`${direct} --export-services db`, "write NAMESPACE/NAME"],
  ["--nodename lab --provider unix:///run/lab.sock --network tunnel", "needs a provider that is a cluster"],
  [`${direct} --home-api-server-host localhost`, "is not this cluster"],
])("refuses %s", ([line, message]) => {
  expect(() => read(line)).toThrow(InputError);
  expect(() => read(line)).toThrow(message);
});

test("the environment finds the VirtualNode, names the replica and gives the API's port", () => {
  const env = { POD_NAME: "vk-0", POD_NAMESPACE: "farm", VIRTUALNODE_NAME: "gpu", KUBERNETES_SERVICE_PORT: "8443" };
  expect(read("", env)).toMatchObject({
    nodeName: "gpu",
    virtualNode: { namespace: "farm", name: "gpu" },
    homeApi: { servicePort: 8443 },
  });
  expect(election(read("", env))).toMatchObject({ identity: "vk-0", lease: { namespace: "farm", name: "gpu" } });
  const other = read("--nodename other --tenant-namespace tenant", env);
  expect(other.virtualNode).toEqual({ namespace: "farm", name: "gpu" });
  expect(election(other).lease).toEqual({ namespace: "tenant", name: "other" });
  expect(() => read("", { ...env, KUBERNETES_SERVICE_PORT: "https" })).toThrow("$KUBERNETES_SERVICE_PORT");
});
