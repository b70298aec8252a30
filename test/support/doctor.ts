import type { Agent } from "./agent.ts";
import { twinletInside } from "./twinlet.ts";

/** Gives the exit code, each check's line by its subject, and the lines that are not "ok". */
export async function doctor(agent: Agent, flags: string[] = [], { direct = true } = {}) {
  const { code, stdout, stderr } = await twinletInside(agent.home.bed, [
    "doctor",
    // A loaded machine must not turn a verdict into a time-out.
    "--timeout=2m",
    `--nodename=${agent.nodeName}`,
    `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
    ...(direct ? [`--foreign-kubeconfig=${agent.kubeconfigs.provider}`] : []),
    ...(direct ? [`--map=${agent.home.namespace}=${agent.twin.namespace}`] : []),
    ...flags,
  ]);
  const lines = [...stdout.matchAll(/^(ok|warn|FAIL|\?) +(.+?): (.*)$/gm)];
  const said = Object.fromEntries(lines.map(([, verdict, subject, text]) => [subject, `${verdict} ${text}`]));
  const having = (verdict: string) => lines.filter((line) => line[1] === verdict).map((line) => line[2]);
  return { code, said, failed: having("FAIL"), warned: having("warn"), output: stdout + stderr };
}
