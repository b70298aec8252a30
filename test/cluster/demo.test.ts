import { expect, test } from "vitest";
import { attempt, bedScript } from "../bed/commands.ts";
import { busyboxImage, consumer, eventuallyFails, provider } from "../support/index.ts";

const demo = (...args: string[]) => attempt(bedScript("../demo/main.ts", ...args));
const kubeconfigs = ["--home-kubeconfig", consumer.kubeconfig, "--foreign-kubeconfig", provider.kubeconfig];

test("the demo runs a Deployment between given clusters and removes only what it made", async ({ onTestFinished }) => {
  const bystander = await provider.createNamespace();
  onTestFinished(() => provider.deleteNamespace(bystander.namespace));

  const { code, stdout, stderr } = await demo(...kubeconfigs, "--image", busyboxImage);

  expect(code, `${stdout}\n${stderr}`).toBe(0);
  const [, node, home, twin] = /--nodename (\S+) --map (\S+)=(\S+)/.exec(stdout);
  expect(stdout).toMatch(new RegExp(`^${node} +Ready `, "m"));
  expect(stdout.match(/^hello-\S+ +1\/1 +Running .* worker/gm)).toHaveLength(3);
  expect(stdout.match(new RegExp(`^hello-\\S+ +1/1 +Running .* ${node} `, "gm"))).toHaveLength(3);
  const [dashboard] = /^http:\/\/127\.0\.0\.1:\d+\/\?token=\S+$/m.exec(stdout);

  await eventuallyFails(() => fetch(dashboard), "fetch failed");
  expect(await consumer.get("nodes", node)).toBeUndefined();
  expect(await consumer.get("namespaces", home)).toBeUndefined();
  expect(await provider.get("namespaces", twin)).toBeUndefined();
  expect((await provider.get("namespaces", bystander.namespace)).status.phase).toBe("Active");
});

const mistakes = [
  { name: "no image", args: kubeconfigs, want: /give all of .* --image/ },
  {
    name: "a missing kubeconfig",
    args: [...kubeconfigs, "--home-kubeconfig", "absent.yaml", "--image", busyboxImage],
    want: /no kubeconfig at .*absent\.yaml/,
  },
];

for (const { name, args, want } of mistakes) {
  test(`the demo refuses ${name}`, async () => {
    expect(await demo(...args)).toMatchObject({ code: 1, stderr: expect.stringMatching(want) });
  });
}
