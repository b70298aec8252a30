import { subVerbs } from "./flags/sub-verbs.ts";
import { checkUsage, runCheck } from "./provider/check.ts";
import { processUsage, runProcess } from "./provider/process.ts";

export const providerUsages = [processUsage, checkUsage];

export const run = subVerbs("provider", [processUsage, runProcess], [checkUsage, runCheck]);
