import { commandGroup } from "./flags/sub-verbs.ts";
import { check } from "./provider/check.ts";
import { serveProcesses } from "./provider/process.ts";

export const provider = commandGroup("provider", serveProcesses, check);
