import { expect, test, vi } from "vitest";
import { aMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { checkExpression, evaluate } from "./expressions.ts";

vi.setConfig({ testTimeout: 60_000 });

const context = {
  vcluster: { name: "home", namespace: "tenant", config: { sync: "all" } },
  virtualObject: { spec: "mine" },
  hostObject: null,
  mapping: aMapping({ shop: "team-a" }),
};
const run = (source, value?, more = {}) =>
  evaluate(source, [{ place: ["spec", "containers", 0, "image"], value }], { ...context, ...more });

test.for([
  ['"my-" + value', "a", "my-a"],
  ["value", "é\0😀\ud800", "é\0😀\ud800"],
  ["{ a: value }", 1, { a: 1 }],
  ["value // a comment", 1, 1],
  ["const twice = value * 2; twice + 1;", 1, 3],
  ["if (value) { 'yes' } else { 'no' }", 0, "no"],
  ["[valueExists, typeof value]", undefined, [false, "undefined"]],
  ["valueExists", null, true],
  ["undefined", 1, null],
  ["context.path", 1, "spec.containers.0.image"],
  ["`${context.vcluster.name}/${context.vcluster.namespace}`", 1, "home/tenant"],
  ["context.vcluster.config.sync", 1, "all"],
  ["[context.virtualObject.spec, context.hostObject]", 1, ["mine", null]],
  ["context['virtual' + 'Object'].spec", 1, "mine"],
  ["Object.values(context.vcluster)[2]", 1, { sync: "all" }],
  ["btoa(value)", "é\0a", "w6kAYQ=="],
  ["atob(value)", "w6kAYQ==", "é\0a"],
  ["virtualToHostDNS(value)", "db.shop.svc", "db.team-a.svc"],
  ["virtualToHostDNS(value)", "http://db.shop.svc.cluster.local:80", "http://db.team-a.svc.cluster.local:80"],
  ["virtualToHostDNS(value)", "db.shop.svcs.example", "db.shop.svcs.example"],
  ["new Date(value).toISOString()", 0, "1970-01-01T00:00:00.000Z"],
  ["[typeof process, typeof require, typeof fetch, typeof setTimeout, typeof std]", 1, Array(5).fill("undefined")],
])("%s of %j gives %j", async ([source, value, want]) => {
  expect(await checkExpression(source)).toBeUndefined();
  expect(await run(source, value)).toEqual({ values: [want] });
});

test.for(["value +", "1) + (2", "return 1", "'open"])("%s is a syntax error", async (source) => {
  expect(await checkExpression(source)).toMatch(/^SyntaxError: /);
});

test("checking an expression does not run it", async () => {
  expect(await checkExpression("while (true);")).toBeUndefined();
});

test("time in which the process gets no CPU is not held against an expression", async ({ onTestFinished }) => {
  await run("value", "the interpreter has started");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const answer = run("let sum = 0; for (let i = 0; i < 3e5; i++) sum += value; sum", 1);
  vi.advanceTimersByTime(5000);
  expect(await answer).toEqual({ values: [300_000] });
});

test.for([
  ["throws", "throw new Error('no way')", /^Error: no way$/],
  ["throws at length", "throw 'x'.repeat(1e6)", /^x{300}$/],
  ["throws what cannot be shown", "throw Object.create(null)", /cannot be shown/],
  ["loops", "while (true);", /more than 2,000,000 steps/],
  ["loops and catches", "for (;;) try { for (;;); } catch {}", /more than 2,000,000 steps/],
  ["loops while its result is read", "{ toJSON() { for (;;); } }", /more than 2,000,000 steps/],
  ["hoards buffers", "const all = []; for (;;) all.push(new ArrayBuffer(1e6))", /more than 64 MiB/],
  ["hoards small objects", "let all; for (;;) all = { all, a: [1], b: {}, c: {} }", /more than (64 MiB|2 s)/],
  ["asks for too much at once", "new Uint8Array(1e9)", /more than 64 MiB/],
  ["recurses", "(function down() { return down() + 1 })()", /stack/],
  ["nests its result deeply", "let a = []; for (let i = 0; i < 200; i++) a = [a]; a", /nested too deeply/],
  ["backtracks", "/^(a+)+$/.test('a'.repeat(60) + '!')", /ran for more than/],
  ["stays inside a built-in function", "Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)", /ran for more than/],
  ["gives a huge result", "'x'.repeat(2e6)", /larger than 1 MiB/],
  ["gives a cycle", "const a = {}; a.a = a", /circular/],
  ["gives a function", "() => 1", /not data/],
  ["gives a promise", "import('node:fs')", /not data/],
  ["gives no number", "value * 2", /its result is NaN/],
  ["reads the clock", "Date.now()", /current time is not available/],
  ["makes today's date", "new (new Date(0).constructor)()", /current time is not available/],
  ["reaches the clock indirectly", "globalThis['Da' + 'te'].now()", /current time is not available/],
  ["throws dice", "Math.random()", /Math.random is not available/],
  ["decodes what is not Base64", "atob('%')", /Invalid character/],
  ["names a Service with no twin", "virtualToHostDNS('db.bank.svc')", /namespace bank has no twin/],
])("an expression that %s fails, and the next one works", async ([name, source, message]) => {
  const [failed, next] = await Promise.all([run(source), run("value", name)]);
  expect(failed.error).toMatch(message);
  expect(next).toEqual({ values: [name] });
});

test("nothing of one object's evaluation reaches the next", async () => {
  const source = "const seen = [globalThis.kept, [].kept]; kept = Array.prototype.kept = value; seen";
  await run(source, 1);
  expect(await run(source, 2)).toEqual({ values: [[null, null]] });
});

test("a remembered result is not used once what it read has changed", async () => {
  const source = "context.virtualObject.spec + virtualToHostDNS('.db.shop.svc')";
  await run(source, 1);
  expect(await run(source, 1, { virtualObject: { spec: "new" } })).toEqual({ values: ["new.db.team-a.svc"] });
  expect(await run(source, 1, { mapping: aMapping({ shop: "b" }) })).toEqual({ values: ["mine.db.b.svc"] });
});

test("in a shared twin namespace, virtualToHostDNS gives the name of the Service's copy", async () => {
  expect(await run("virtualToHostDNS(value)", "db-0.db.red.svc:5432", { mapping: sharedMapping })).toEqual({
    values: [`db-0.${qualified("red/db")}.lent.svc:5432`],
  });
});
