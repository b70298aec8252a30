import { records } from "../api/names.ts";
import { finalizer } from "../api/replicator-names.ts";
import type { Replicator } from "../api/replicator.ts";
import { replicators as replicatorKind } from "../api/resources.ts";
import { onEdit, startController } from "../kube/controller.ts";
import { hasCode } from "../kube/errors.ts";
import { digest } from "../kube/objects.ts";
import { warning } from "../kube/recorder.ts";
import { setFinalizer, setStatus } from "../kube/status.ts";
import { NameTaken } from "../reflect/copies.ts";
import { messageOf } from "../util/errors.ts";
import { Member } from "./member.ts";
import { Site } from "./site.ts";
import { statusOf, type Sighting } from "./status.ts";
import type { Replication } from "./world.ts";

/** Keeps each Replicator's finalizer, certificates and status. The sites do the rest. */
export function runReplicators(world: Replication): void {
  const { replicators, detectors, authorities, fleet } = world;
  const sites = new WeakMap<Member, Site>();

  function siteOf(member: Member): Site {
    const site = sites.get(member) ?? new Site(world, member, (name) => loop.enqueue({ name }));
    sites.set(member, site);
    return site;
  }

  function sight(cluster: string, name: string): Sighting {
    const member = fleet.get(cluster)?.member;
    if (member instanceof Member) return { state: member.state(), report: siteOf(member).reportOn(name) };
    const unknown = `no such cluster; "twinlet cluster add" adds one, and there are ${fleet.names().join(", ")}`;
    return { state: member ?? { reason: "UnknownCluster", message: fleet.fault ?? unknown } };
  }

  /** A site's report brings its Replicator back here, so a site is woken only by what it has not seen. */
  const told = new Map<string, unknown[]>();
  function wakeSites(name: string, ...news: unknown[]): void {
    const before = told.get(name);
    if (before?.length === news.length && news.every((each, index) => each === before[index])) return;
    if (news.length > 0) told.set(name, news);
    else told.delete(name);
    for (const cluster of fleet.names()) {
      const member = fleet.get(cluster)?.member;
      if (member instanceof Member) siteOf(member).enqueue(name);
    }
  }

  async function reconcile(name: string): Promise<number | void> {
    let replicator = replicators.get({ name });
    if (!replicator) return wakeSites(name);
    replicator = await setFinalizer(replicators, replicator, finalizer, true);
    const { metadata, spec } = replicator;
    const isSecure = spec.ingressSecureEnabled && !metadata.deletionTimestamp;
    const renewAt = isSecure ? await authorities.keep(replicator) : undefined;

    const secrets = authorities.namesFor(replicator, () => replicators.list());
    const targets = world.targetsOf(replicator);
    const named = { ...replicator, status: { ...replicator.status, secrets } };
    const status = statusOf(named, targets, (cluster) => sight(cluster, name));
    if (metadata.deletionTimestamp && status.clusters?.length === 0) {
      await authorities.drop(replicator);
      await setFinalizer(replicators, replicator, finalizer, false);
      return;
    }
    replicator = await setStatus(replicators, replicator, status);
    wakeSites(name, readBySites(replicator), targets.join(), authorities.certificatesOf(replicator));
    return renewAt;
  }

  const loop = startController(world, {
    name: "replicators",
    workers: 8,
    for: replicators,
    needs: [detectors, authorities.cache, fleet.secret],
    reconcile: ({ name }) =>
      reconcile(name).catch((error: unknown) => {
        const replicator = replicators.get({ name });
        if (replicator && (error instanceof NameTaken || hasCode(error, 403, 404, 422)))
          world.recorder.record(replicatorKind, replicator, warning("FailedReplication", messageOf(error)));
        throw error;
      }),
  });
  fleet.onChange((cluster) => {
    const member = fleet.get(cluster)?.member;
    if (member instanceof Member) for (const { metadata } of replicators.list()) siteOf(member).enqueue(metadata.name);
    loop.enqueueAll();
  });
  onEdit(
    detectors,
    ({ metadata }) => metadata.labels,
    () => loop.enqueueAll(),
  );
  authorities.cache.onChange(({ object: { metadata } }) => {
    const name = metadata.annotations?.[records.sourceName];
    if (name) loop.enqueue({ name });
  });
}

/** It leaves out what the sites have said: a refusal whose words differ every time would be tried with no backoff. */
function readBySites({ metadata, status = {} }: Replicator): string {
  const inventories = status.clusters?.map(({ name, inventory }) => [name, inventory]);
  return digest([{ ...metadata, resourceVersion: undefined }, status.observedGeneration, status.secrets, inventories]);
}
