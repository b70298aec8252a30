import { expect, test } from "vitest";
import { shippedRole } from "../support/identity.ts";
import { aPod, eventually, startAgent, type Agent } from "../support/index.ts";
import { slicesOf } from "../support/networking.ts";
import { aService, unscheduled } from "../support/reflected.ts";

const labels = { app: "web" };
const web = { selector: labels, publishNotReadyAddresses: true };

/** The pods that the provider's own controller lists for a Service. */
function selects({ twin }: Agent, service: string, pods: string[]) {
  return eventually(async () => {
    const endpoints = (await slicesOf(twin, service)).flatMap((slice) => slice.endpoints ?? []);
    expect(endpoints.map(({ targetRef }) => targetRef.name).sort()).toEqual(pods);
  });
}

test("a Service's copy selects its own consumer's twins in a shared twin namespace, unless it asks for all", async (context) => {
  const [ours, theirs] = await Promise.all([
    startAgent(context, { start: false }),
    startAgent(context, { start: false, direct: false }),
  ]);
  const { twin } = ours;
  await theirs.identities.provider.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), twin.namespace);
  const shared = [
    `--foreign-kubeconfig=${theirs.kubeconfigs.provider}`,
    `--map=${theirs.home.namespace}=${twin.namespace}`,
  ];
  await theirs.start({ flags: [unscheduled, "--home-cluster-id=other", ...shared] });
  await ours.start({ flags: [unscheduled] });

  await ours.home.create(ours.pod("ours", { labels }));
  await theirs.home.create(theirs.pod("theirs", { labels }));
  await twin.create(aPod("native", { labels, spec: { nodeSelector: { "test/node": "none" } } }));
  await ours.home.create(aService("ours", web));
  await theirs.home.create(aService("theirs", web));
  await ours.home.create(aService("all", web, { annotations: { "twinlet.dev/select-provider-pods": "true" } }));

  for (const [index, name] of ["ours", "theirs", "native"].entries()) {
    await twin.waitFor("pods", name);
    await twin.patch("pods", `${name}/status`, { status: { podIP: `198.18.9.${index + 1}` } });
  }
  await selects(ours, "all", ["native", "ours", "theirs"]);
  await selects(ours, "ours", ["ours"]);
  await selects(ours, "theirs", ["theirs"]);
});
