import { expect } from "vitest";
import { aPod, containerTest, eventually, idle, isReady, startAgent, startPrivateBed } from "../support/index.ts";
import { allowed, aService } from "../support/reflected.ts";

/** Serves its name, and asks the other address until it gets an answer. */
function peer(name: string, other: string) {
  const serve = `mkdir /tmp/www; echo ${name} >/tmp/www/index.html; httpd -p 8080 -h /tmp/www`;
  const ask = "until timeout 2 wget -qO- http://$TARGET 2>/dev/null; do sleep 0.5; done";
  return {
    labels: { app: name },
    script: `mkdir -p /tmp; ${serve}; ${ask}; ${idle}`,
    container: { env: [{ name: "TARGET", value: other }] },
  };
}

containerTest("a pod on each side reaches one on the other through a Service's cluster IP", async (context) => {
  const clusters = await startPrivateBed(context, { shape: "both" });
  // The strictest settings, under which the twin must still get its token and root CA in order to start.
  const flags = ["service", "configmap", "secret"].map((kind) => `--${kind}-reflection-type=AllowList`);
  const agent = await startAgent(context, { clusters, flags });
  const { home, twin } = agent;
  const expose = (app: string) =>
    home.create(aService(app, { selector: { app }, ports: [{ port: 80, targetPort: 8080 }] }, allowed));
  const [, far] = await Promise.all([expose("near"), expose("far")]);
  // The bed has no DNS, so each pod is given the address that its own cluster's DNS would give.
  const near = await twin.waitFor("services", "near");

  await home.create(aPod("near", { ...peer("near", far.spec.clusterIP), node: "home" }));
  await agent.runPod("far", peer("far", near.spec.clusterIP));
  expect((await home.waitFor("pods", "near", isReady)).spec.nodeName).toBe("home");
  await eventually(async () => expect(await home.get("pods", "near/log")).toBe("far\n"));
  await eventually(async () => expect(await twin.get("pods", "far/log")).toBe("near\n"));
});
