import { parentPort } from "node:worker_threads";
import { LRUCache } from "lru-cache";
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSContext,
  type QuickJSHandle,
} from "quickjs-emscripten-core";
import { Mapping } from "../mapping/mapping.ts";
import { functionsFor } from "./expression-functions.ts";
import { leavesNoTrace } from "./expression-purity.ts";
import type { Answer, Job } from "./expression-thread.ts";

declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

const memoryMiB = 64;
const stackBytes = 256 << 10;
const resultLength = 1 << 20;
const resultDepth = 100;
const messageLength = 300;
/** A step is a call or a turn of a loop. Unlike a time, their number is the same on a busy machine. */
const maxSteps = 2_000_000;
const stepsPerInterrupt = 10_000;

// QuickJS cannot add up its allocations under WebAssembly, so the limit is the size of the memory itself.
const memory = new WebAssembly.Memory({ initial: 16 * 16, maximum: memoryMiB * 16 });
const { default: variant } = await import("@jitl/quickjs-singlefile-mjs-release-sync");
const quickJs = await newQuickJSWASMModuleFromVariant(newVariant(variant as never, { wasmMemory: memory as never }));

/** Runs in the interpreter. A clock or dice would make every pass rewrite the object. */
const withoutChance = `
  const refuse = (what) => () => { throw new Error(what + " is not available: the result must not vary") };
  const now = (Date.now = refuse("the current time"));
  Math.random = refuse("Math.random");
  Date = Date.prototype.constructor = new Proxy(Date, {
    apply: now,
    construct: (date, parts) => (parts.length ? new date(...parts) : now()),
  });`;

/** Runs in the interpreter, and returns one text: "=" and the values, or "!" and what was thrown. */
const driver = `(compute, input) => {
  const { parse, stringify } = JSON;
  try {
    const { matches, context } = parse(input);
    let json = "";
    for (const { path, value } of matches) {
      const result = compute(value, value !== undefined, { ...context, path });
      if (typeof result === "function" || result instanceof Promise) throw "its result is not data";
      if (typeof result === "number" && !isFinite(result)) throw "its result is " + result;
      json += "," + (stringify(result) ?? "null");
      if (json.length > ${resultLength}) throw "its result is larger than 1 MiB";
    }
    return "=[" + json.slice(1) + "]";
  } catch (error) {
    return "!" + String(error).slice(0, ${messageLength});
  }
}`;

function syntaxError(vm: QuickJSContext, code: string): string | undefined {
  const compiled = vm.evalCode(code, "expression", { type: "global", compileOnly: true });
  const error = compiled.error && (vm.dump(compiled.error) as { name: string; message: string });
  compiled.dispose();
  return error && `${error.name}: ${error.message}`;
}

const bodies = new Map<string, string>();

/** An expression is tried first, so that `{a: 1}` is an object. Statements give the value of the last one. */
function bodyOf(vm: QuickJSContext, source: string): string {
  let body = bodies.get(source);
  if (body === undefined) {
    // Two kinds of bracket, because `1) + (2` fits into one.
    const isExpression = !syntaxError(vm, `(${source}\n)`) && !syntaxError(vm, `[${source}\n]`);
    body = isExpression ? `(${source}\n)` : `eval(${JSON.stringify(source)})`;
    bodies.set(source, body);
  }
  return body;
}

function check(vm: QuickJSContext, source: string): Answer {
  const error = bodyOf(vm, source).startsWith("(") ? undefined : syntaxError(vm, source);
  return error ? { error } : { json: "[]" };
}

/** The agent's own walks over an object are recursive. */
function isDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeper(inner, levels - 1));
}

/** An interpreter, and in it the function from a job's input to the driver's text. */
interface Program {
  readonly vm: QuickJSContext;
  readonly run: QuickJSHandle;
}

function newInterpreter(): QuickJSContext {
  const vm = quickJs.newContext();
  vm.runtime.setMaxStackSize(stackBytes);
  return vm;
}

function compile(source: string, mapping: Mapping): Program {
  const vm = newInterpreter();
  // Compiling is most of a short expression's cost, so it gets only what it can reach.
  const isIndirect = /this|eval|Function|constructor|\\u/i.test(source);
  let prelude = isIndirect || /Date|Math/.test(source) ? withoutChance : "";
  for (const [name, call] of Object.entries(functionsFor(mapping))) {
    if (!isIndirect && !source.includes(name)) continue;
    // As JSON, because plain text would be cut at its first NUL.
    const viaJson = (text: QuickJSHandle): QuickJSHandle =>
      vm.newString(JSON.stringify(call(JSON.parse(vm.getString(text)) as string)));
    vm.newFunction(name, viaJson).consume((handle) => vm.setProp(vm.global, name, handle));
    prelude += `${name} = ((call) => (text) => JSON.parse(call(JSON.stringify(String(text)))))(${name});`;
  }
  const code = `{${prelude}} (input) => (${driver})((value, valueExists, context) => ${bodyOf(vm, source)}, input)`;
  return { vm, run: vm.unwrapResult(vm.evalCode(code, "expression", { type: "global" })) };
}

function release({ vm, run }: Program): void {
  run.dispose();
  vm.dispose();
}

function compute({ vm, run }: Program, input: string): Answer {
  let steps = 0;
  vm.runtime.setInterruptHandler(() => (steps += stepsPerInterrupt) > maxSteps);
  const result = vm.newString(input).consume((handle) => vm.callFunction(run, vm.undefined, handle));
  const text = result.error ? "!it threw something that cannot be shown" : vm.getString(result.value);
  result.dispose();
  if (steps > maxSteps) return { error: `it ran for more than ${maxSteps.toLocaleString("en")} steps` };
  if (text.startsWith("=")) {
    const json = text.slice(1);
    return isDeeper(JSON.parse(json), resultDepth + 1) ? { error: "its result is nested too deeply" } : { json };
  }
  // With no room left even for the error, QuickJS throws null.
  const isFull = memory.buffer.byteLength > (memoryMiB << 20) * 0.75;
  if (text.includes("out of memory") || (isFull && (result.error || text === "!null" || !text)))
    return { error: `it needs more than ${memoryMiB} MiB of memory`, spent: true };
  return { error: text.slice(1) };
}

/** Making an interpreter costs ten times as much as running most expressions. */
const reusable = new LRUCache<string, Program>({ max: 32, dispose: release });

function answer({ source, input, namespaces, sharing }: Job): Answer {
  try {
    if (input === undefined) {
      const vm = newInterpreter();
      const found = check(vm, source);
      vm.dispose();
      return found;
    }
    // Any other expression gets a new interpreter for every job, so that nothing of one object reaches the next.
    const isReused = !namespaces?.length && leavesNoTrace(source);
    const program = (isReused && reusable.get(source)) || compile(source, new Mapping(namespaces, new Map(sharing)));
    const found = compute(program, input);
    if (isReused) reusable.set(source, program);
    else if (!("spent" in found)) release(program);
    return found;
  } catch (error) {
    return { error: String(error).slice(0, messageLength), spent: true };
  }
}

parentPort?.on("message", (job: Job) => parentPort?.postMessage(answer(job)));
parentPort?.postMessage("started");
