import { Session } from "node:inspector/promises";
import { pause } from "../util/time.ts";
import { Rejection } from "./call.ts";

let running = false;

/** A CPU profile in the format of Chrome's developer tools. There is no heap profile: the heap holds credentials. */
export async function cpuProfile(query: URLSearchParams): Promise<string> {
  const seconds = Number(query.get("seconds") ?? 30);
  if (!(seconds > 0 && seconds <= 300)) throw new Rejection(400, "seconds must be above 0 and at most 300");
  if (running) throw new Rejection(429, "a profile is being taken already");
  running = true;
  const session = new Session();
  session.connect();
  try {
    await session.post("Profiler.enable");
    await session.post("Profiler.start");
    await pause(seconds * 1000);
    return JSON.stringify((await session.post("Profiler.stop")).profile);
  } finally {
    session.disconnect();
    running = false;
  }
}
