import { expect, test } from "vitest";
import { aPod, aPolicy, factsOf, type World } from "../../test/support/tunnel-facts.ts";
import type { NetworkPolicy, PolicyPeer } from "../kube/types.ts";
import { isAllowed, selectedKeys, type Connection } from "./policy-check.ts";

const client = aPod("client", { labels: { app: "client" } });
const server = aPod("server", { ports: [{ name: "http", containerPort: 8080 }] });
const usual: Connection = { from: { pod: client }, to: { pod: server }, protocol: "TCP", port: 8080 };
const fromShop = { from: { pod: aPod("client", { namespace: "shop", labels: { app: "client" } }) } };
const fromAddress = (address: string) => ({ from: { address } });

type Ports = NonNullable<NetworkPolicy["spec"]["ingress"]>[number]["ports"];
const from = (...peers: PolicyPeer[]): World => ({ policies: [aPolicy({ ingress: [{ from: peers }] })] });
const on = (ports: Ports): World => ({ policies: [aPolicy({ ingress: [{ ports }] })] });
const only = (...policies: NetworkPolicy[]): World => ({ policies });
const app = (name: string) => ({ matchLabels: { app: name } });
const ofShop = { matchLabels: { team: "shop" } };
const unlabelled = { namespaceLabels: () => undefined };
const block = from({ ipBlock: { cidr: "10.0.0.0/8", except: ["10.9.0.0/16"] } });
const outToHttp = only(aPolicy({ egress: [{ ports: [{ port: "http" }] }] }));

type Row = [name: string, given: World, call?: Partial<Connection>];

const allowed: Row[] = [
  ["with no policy", {}],
  ["to a pod that no policy selects", only(aPolicy({ podSelector: app("db") }))],
  ["under another namespace's policy", only(aPolicy({}, "shop"))],
  ["by an empty rule", from(), fromAddress("203.0.113.1")],
  ["by any one policy", only(aPolicy({}), aPolicy({ ingress: [{}] }))],
  ["by any one peer", from({ podSelector: app("db") }, { podSelector: app("client") })],
  ["by a namespace's labels", from({ namespaceSelector: ofShop }), fromShop],
  [
    "by a namespace's name when its labels cannot be read",
    { ...from({ namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": "shop" } } }), ...unlabelled },
    fromShop,
  ],
  ["from inside a block", block, fromAddress("10.1.0.1")],
  ["from a pod with no address by a block of all addresses", from({ ipBlock: { cidr: "0.0.0.0/0" } })],
  [
    "over IPv6 by a block of all IPv6",
    from({ ipBlock: { cidr: "::/0" } }),
    { to: { pod: server, address: "fd00::1" } },
  ],
  ["to a named port", on([{ port: "http" }])],
  ["out to a port that the callee names", outToHttp],
  ["to any port of a protocol", on([{ protocol: "UDP" }]), { protocol: "UDP" }],
  ["to the first port of a range", on([{ port: 8080, endPort: 8090 }])],
  ["to the last port of a range", on([{ port: 8000, endPort: 8080 }])],
  ["in under a policy for egress alone", only(aPolicy({ podSelector: app("web"), egress: [] }))],
  ["to a pod in its node's network", only(aPolicy({})), { to: { pod: aPod("server", { hostNetwork: true }) } }],
];

const refused: Row[] = [
  ["by a policy with no rules", only(aPolicy({}))],
  ["from other labels", from({ podSelector: app("db") })],
  ["from another namespace by a pod selector alone", from({ podSelector: app("client") }), fromShop],
  ["unless both selectors of a peer match", from({ namespaceSelector: ofShop, podSelector: app("db") }), fromShop],
  ["from no pod by a selector of all namespaces", from({ namespaceSelector: {} }), fromAddress("10.1.0.1")],
  [
    "from a node's network by a selector",
    from({ podSelector: {} }),
    { from: { pod: aPod("a", { hostNetwork: true }) } },
  ],
  [
    "when a namespace's labels are needed and cannot be read",
    {
      ...from({ namespaceSelector: { matchExpressions: [{ key: "team", operator: "DoesNotExist" }] } }),
      ...unlabelled,
    },
  ],
  ["from outside a block", block, fromAddress("11.0.0.1")],
  ["from a block's exception", block, fromAddress("10.9.0.1")],
  ["from no address by a block with an exception", from({ ipBlock: { cidr: "0.0.0.0/0", except: ["10.0.0.0/8"] } })],
  ["over IPv4 by a block of all IPv6", from({ ipBlock: { cidr: "::/0" } })],
  [
    "by an exception that cannot be read",
    from({ ipBlock: { cidr: "10.0.0.0/8", except: ["?"] } }),
    fromAddress("10.1.0.1"),
  ],
  ["by an empty peer", from({})],
  ["by a peer with an unknown field", from({ podSelector: {}, serviceAccount: "a" } as PolicyPeer)],
  ["over UDP by a port with no protocol", on([{ port: 8080 }]), { protocol: "UDP" }],
  ["to a name that is another protocol's", on([{ port: "http", protocol: "UDP" }]), { protocol: "UDP" }],
  ["out to a named port of no pod", outToHttp, { to: { address: "203.0.113.1" } }],
  ["past the end of a range", on([{ port: 8000, endPort: 8079 }])],
  [
    "when peer and port match in different rules",
    only(aPolicy({ ingress: [{ from: [{ podSelector: app("db") }] }, { ports: [{ port: 1 }] }] })),
  ],
  ["out although the callee lets it in", only(aPolicy({ egress: [] }), aPolicy({ ingress: [{}] }))],
  ["by a type that has no rules", only(aPolicy({ policyTypes: ["Ingress", "Egress"], ingress: [{}] }))],
  ["when policies cannot be read", { policiesIn: () => undefined }],
];

for (const [rows, verdict] of [
  [allowed, "allowed"],
  [refused, "refused"],
] as const)
  for (const [name, given, call] of rows)
    test(`a connection is ${verdict} ${name}`, () => {
      expect(isAllowed({ ...usual, ...call }, factsOf(given))).toBe(verdict === "allowed");
    });

test("the selected keys are those of every pod selector, and of no namespace selector", () => {
  const ingress = [{ from: [{ podSelector: { matchLabels: { b: "" } }, namespaceSelector: ofShop }] }];
  const egress = [{ to: [{ podSelector: { matchExpressions: [{ key: "a", operator: "Exists" }] } }] }];
  expect(selectedKeys([aPolicy({ podSelector: app("web"), ingress, egress })])).toEqual(["a", "app", "b"]);
});
