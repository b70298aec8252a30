import { expect } from "vitest";
import { startGateway } from "../support/gateway.ts";
import { containerTest, eventually, startAgent } from "../support/index.ts";
import { startSession } from "../support/session.ts";

containerTest("one slow or lost renewal cuts no followed log, and a lost Lease is named in it", async (context) => {
  const agent = await startAgent(context, { start: false });
  const gateway = await startGateway(context, agent, "consumer");
  await agent.start();
  await agent.runPod("ticker", { script: 'trap "exit 0" TERM; while :; do echo tick; sleep 1; done' });
  const follower = startSession(context, agent.home.kubectlCommand(["logs", "-f", "ticker"]));
  const ticks = () => follower.output().split("tick").length;
  await eventually(() => ticks() > 1);

  // The first renewal is held for 6 s and the third for ever. By the sixth, any deadline for those two has passed.
  let renewals = 0;
  gateway.route = ({ request: { method, url }, pass }) => {
    const renewal = method === "PUT" && url!.includes("/namespaces/default/leases/") && ++renewals;
    if (renewal === 1) setTimeout(pass, 6000);
    else if (renewal !== 3) pass();
  };
  await eventually(() => renewals >= 6);
  expect(agent.output).not.toContain("could not renew the election Lease");
  const before = ticks();
  await eventually(() => ticks() > before);

  gateway.route = () => {};
  await follower.shows(/the log is cut off here: this replica of the agent has stopped working/);
});
