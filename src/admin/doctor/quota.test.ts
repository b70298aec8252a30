import { expect, test } from "vitest";
import { judgeQuotas } from "./quota.ts";

const metadata = { name: "room" };
const quota = (hard, used = {}, spec = {}) => ({ metadata, spec: { hard, ...spec }, status: { used } });
const range = (limit) => ({ metadata, spec: { limits: [{ type: "Container", ...limit }] } });

const cases = [
  { name: "no quota is fine", quotas: [], want: /^ok none/ },
  {
    name: "a quota with scopes is passed over",
    quotas: [quota({ pods: "0" }, {}, { scopes: ["BestEffort"] })],
    want: /^ok none/,
  },
  {
    name: "the tightest quota counts",
    quotas: [quota({ pods: "9" }, { pods: "7" }), quota({ pods: "5" })],
    want: /^ok room for pods=2$/,
  },
  {
    name: "an overdrawn quota is used up",
    quotas: [quota({ pods: "1" }, { pods: "3" })],
    want: /^warn room for pods=0; .*used up/,
  },
  { name: "a ban on load balancers is no shortage", quotas: [quota({ "services.loadbalancers": "0" })], want: /^ok/ },
  {
    name: "memory demands requests",
    quotas: [quota({ memory: "1Gi" })],
    want: /^warn room for memory=1Gi; .*lacks requests.memory:/,
  },
  {
    name: "a default request meets that demand",
    quotas: [quota({ cpu: "1" })],
    ranges: [range({ defaultRequest: { cpu: "1m" } })],
    want: /^ok/,
  },
  {
    name: "a default request is no default limit",
    quotas: [quota({ "limits.cpu": "1" })],
    ranges: [range({ defaultRequest: { cpu: "1m" } })],
    want: /^warn .*lacks limits.cpu:/,
  },
];

for (const { name, quotas, ranges = [], want } of cases) {
  test(name, () => {
    const { verdict, text } = judgeQuotas(quotas, ranges);
    expect(`${verdict} ${text}`).toMatch(want);
  });
}
