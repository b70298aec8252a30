import { expect, test } from "vitest";
import { parse } from "yaml";
import { withContext, withoutContext, type AddOptions } from "./merged-kubeconfig.ts";
import type { PortableContext } from "./portable-context.ts";

/** Written "context cluster user host token". */
function aContext(words: string): PortableContext {
  const [context = "", cluster = "", user = "", host, token] = words.split(" ");
  const server = `https://${host}`;
  return { names: { context, cluster, user }, server, plugin: undefined, cluster: { server }, user: { token } };
}

const holding = (...contexts: string[]): string =>
  contexts.reduce((text, words) => withContext(text, aContext(words)).text, "");

function contentsOf(text: string): string[] {
  type Item = { name: string } & Record<"context" | "cluster" | "user", Record<string, string>>;
  const { contexts, clusters, users } = parse(text) as Record<"contexts" | "clusters" | "users", Item[]>;
  return contexts.map(({ name, context: { cluster, user } }) => {
    const host = clusters.find((each) => each.name === cluster)?.cluster.server?.slice(8);
    return [name, cluster, user, host, users.find((each) => each.name === user)?.user.token].join(" ");
  });
}

const one = "a c u h1 t1";
const sharing = [one, "b d u h2 t1"];

test.for<[string, string[], string, AddOptions, string[]]>([
  ["rotates a credential", [one], "a c u h1 t2", {}, ["a c u h1 t2"]],
  ["keeps the names that Replicators know", [one], "a d v h1 t2", {}, ["a c u h1 t2"]],
  ["takes a second user of a cluster", [one], "b c v h1 t2", {}, [one, "b c v h1 t2"]],
  ["shares a user whose credential is the same", [one], "b d u h2 t1", {}, sharing],
  ["stores a namesake under another name", [one], "a c u h2 t2", { name: "n" }, [one, "n n n h2 t2"]],
  ["stores kubeadm's names under another", [], "a kubernetes kubernetes-admin h t", { name: "n" }, ["n n n h t"]],
  ["moves a cluster when told to", [one], "a c u h2 t2", { replace: true }, ["a c u h2 t2"]],
  ["rotates a shared user when told to", sharing, "a c u h1 t2", { replace: true }, ["a c u h1 t2", "b d u h2 t2"]],
])("adding %s", ([, before, added, options, after]) => {
  expect(contentsOf(withContext(holding(...before), aContext(added), options).text)).toEqual(after);
});

test.for<[string, string[], string, AddOptions, RegExp]>([
  ["a context with another server", [one], "a c u h2 t2", {}, /cluster "c" with another server.*--name.*--replace/],
  ["a cluster with another server", [one], "b c v h2 t2", {}, /cluster "c" with another server.*another name$/],
  ["to replace another context's cluster", [one], "b c v h2 t2", { replace: true }, /cluster "c" with another/],
  ["a user of another server", [one], "b d u h2 t2", {}, /user "u" with another credential, for the server of "a"/],
  ["to rotate a shared user unasked", sharing, "a c u h1 t2", {}, /for the server of "b".*--replace/],
  ["a second context with one detector", [one], "b c u h1 t1", {}, /has c\.u already, as context "a"/],
  ["the primary's name", [], "a kubernetes kubernetes-admin h t", {}, /reserved for the primary; pass --name/],
  ["the primary's context", [], one, { name: "primary" }, /reserved for the primary; pass another --name/],
])("adding refuses %s", ([, before, added, options, complaint]) => {
  expect(() => withContext(holding(...before), aContext(added), options)).toThrow(complaint);
});

test("names that look like other things stay text in both versions of YAML", () => {
  const text = holding("no 0o17 1_000 h 12:30");
  expect(parse(text, { version: "1.1" })).toEqual(parse(text));
  expect(contentsOf(text)).toEqual(["no 0o17 1_000 h 12:30"]);
});

test("edits keep the fields that they do not know", () => {
  const before = `${holding(one)}extensions: [{ name: x, extension: { y: 1 } }]\n`;
  const { text } = withoutContext(withContext(before, aContext("b d v h2 t2")).text, "b");
  expect(parse(text)).toEqual(parse(before));
});

test("removing keeps a user that another context has", () => {
  expect(contentsOf(withoutContext(holding(...sharing), "a").text)).toEqual(["b d u h2 t1"]);
});

test.for<[string | undefined, RegExp]>([
  ["x", /no context "x"; .* has "a"$/],
  [undefined, /--context is required; .* has "a"$/],
  ["primary", /primary cannot be removed/],
  ["kubernetes.kubernetes-admin", /primary cannot be removed/],
])("removing %s is refused", ([name, complaint]) => {
  expect(() => withoutContext(holding(one), name)).toThrow(complaint);
});
