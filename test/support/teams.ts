import { expect } from "vitest";
import { qualifiedName } from "../../src/mapping/qualified-names.ts";
import type { Agent } from "./agent.ts";
import { answering, callFrom } from "./apart.ts";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { aPod, isReady } from "./pods.ts";
import { aService } from "./reflected.ts";

/** Two namespaces of an agent that has at least two, and the twin namespace that they can share. */
export function teamsOf(agent: Agent) {
  const [red, blue] = agent.namespaces.map(({ home }) => home);
  const lent = agent.twin;
  /** For an agent that has `direct: false`. */
  const mapping = (...teams: (Cluster | "*")[]) => [
    `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
    `--map=${teams.map((team) => `${team === "*" ? team : team.namespace}=${lent.namespace}`).join(",")}`,
  ];
  return { red, blue, lent, mapping };
}

export function copyName({ namespace }: Cluster, name: string) {
  return qualifiedName({ namespace, name });
}

/** The names of the provider's objects that come from a team's. */
export async function copiesFrom(team: Cluster, lent: Cluster, plurals: string[]) {
  const all = await Promise.all(plurals.map((plural) => lent.list(plural)));
  return all
    .flat()
    .filter(({ metadata }) => metadata.annotations?.["twinlet.dev/source-namespace"] === team.namespace)
    .map(({ metadata }) => metadata.name);
}

export function inPod(team: Cluster, pod: string, script: string) {
  return team.kubectl(["exec", pod, "--", "sh", "-c", script]).then((output) => output.trim());
}

/**
 * Gives both teams the same Services and pods, and proves with packets that each name leads to its own team's pod.
 * With `reachesHome`, each team also has a pod on the consumer's real node.
 */
export async function expectOwnTraffic(agent: Agent, { reachesHome }: { reachesHome: boolean }) {
  const { red, blue, lent } = teamsOf(agent);
  const ports = [{ name: "http", port: 80, targetPort: 8080 }];
  await Promise.all(
    [red, blue].map(async (team) => {
      const serving = (app: string) => ({ labels: { app }, script: answering(`${app}.${team.namespace}`) });
      await team.create(aService("web", { selector: { app: "web" }, ports }));
      await team.create(aService("db", { selector: { app: "db" }, ports }));
      await team.create(aService("ring", { clusterIP: "None", selector: { app: "web" }, ports }));
      await team.create(aService("near", { clusterIP: "None", selector: { app: "db" }, ports }));
      await team.create(agent.pod("web", { ...serving("web"), spec: { hostname: "web-0", subdomain: "ring" } }));
      await team.create(agent.pod("client"));
      if (reachesHome) await team.create(aPod("db", { ...serving("db"), node: "home" }));
      for (const name of ["web", "client"]) await team.waitFor("pods", name, isReady);
    }),
  );

  for (const [team, other] of [
    [red, blue],
    [blue, red],
  ]) {
    const { namespace } = team;
    const answers = {
      web: `web.${namespace}`,
      [`web.${namespace}.svc.cluster.local`]: `web.${namespace}`,
      "$WEB_SERVICE_HOST:$WEB_SERVICE_PORT_HTTP": `web.${namespace}`,
      "web-0.ring:8080": `web.${namespace}`,
      [`web.${other.namespace}`]: `web.${other.namespace}`,
      ...(reachesHome && { db: `db.${namespace}`, "near:8080": `db.${namespace}` }),
    };
    for (const [target, answer] of Object.entries(answers))
      await eventually(async () => expect(await callFrom(team, "client", target), target).toBe(answer));
    // A Service that selected both teams' twins would answer with either.
    const many = "for i in $(seq 20); do wget -qO- http://web; echo; done | sort -u";
    expect(await inPod(team, "client", many)).toBe(`web.${namespace}`);
    expect(await inPod(team, "web", "hostname -f")).toBe(`web-0.ring.${namespace}.svc.cluster.local`);
    expect(await inPod(team, "client", "hostname; cat /etc/resolv.conf; env")).not.toContain(lent.namespace);
  }
}
