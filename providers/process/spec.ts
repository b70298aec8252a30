import type { Container, Pod } from "../../src/kube/types.ts";
import type { User } from "./confined.ts";
import type { Run } from "./records.ts";

export type Role = "init" | "sidecar" | "main";

export function containersOf({ spec }: Pod): { spec: Container; role: Role }[] {
  return [
    ...(spec.initContainers ?? []).map((each) => ({
      spec: each,
      role: each.restartPolicy === "Always" ? ("sidecar" as const) : ("init" as const),
    })),
    ...spec.containers.map((each) => ({ spec: each, role: "main" as const })),
  ];
}

/** Who runs the container. Another user's default group has its own number, so it does not inherit ours. */
export function userOf({ spec }: Pod, container: Container, self: User): User {
  const uid = container.securityContext?.runAsUser ?? spec.securityContext?.runAsUser ?? self.uid;
  const gid = container.securityContext?.runAsGroup ?? spec.securityContext?.runAsGroup;
  return { uid, gid: gid ?? (uid === self.uid ? self.gid : uid) };
}

/** The owner of the pod's files, if that is not the provider's user. */
export function ownerOf(pod: Pod, self: User): User | undefined {
  return containersOf(pod)
    .map(({ spec }) => userOf(pod, spec, self))
    .find(({ uid }) => uid !== self.uid);
}

/** Whether a run that has ended is followed by another, as long as the pod goes on. */
export function restarts(pod: Pod, container: Container, role: Role, { end, stop }: Run): boolean {
  const code = end?.code ?? 0;
  if (role === "sidecar") return true;
  if (role === "init" && code === 0) return false;
  const byRule = container.restartPolicyRules?.some(
    ({ exitCodes }) => !!exitCodes?.values?.includes(code) === (exitCodes?.operator === "In"),
  );
  const policy = container.restartPolicy ?? pod.spec.restartPolicy ?? "Always";
  return !!byRule || policy === "Always" || (policy === "OnFailure" && (code !== 0 || !!stop?.fault));
}

export interface Backoff {
  readonly firstMs: number;
  readonly longestMs: number;
}

export const kubeletBackoff: Backoff = { firstMs: 10_000, longestMs: 300_000 };

/** As on a kubelet, the first restart is at once, and so is one after a run of twice the longest wait. */
export function nextRestart(crashes: number, ranMs: number, backoff: Backoff): { waitMs: number; crashes: number } {
  if (crashes === 0 || ranMs >= 2 * backoff.longestMs) return { waitMs: 0, crashes: 1 };
  return { waitMs: Math.min(backoff.longestMs, backoff.firstMs * 2 ** (crashes - 1)), crashes: crashes + 1 };
}
