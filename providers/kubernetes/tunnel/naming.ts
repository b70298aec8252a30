import { records, relayNamePrefix } from "../../../src/api/names.ts";
import { digest } from "../../../src/kube/objects.ts";
import type { KubeObject } from "../../../src/kube/types.ts";

/** One name for a relay's Deployment, Service, Secret and program. It differs for each consumer that shares a namespace. */
export function relayNameOf(homeId: string): string {
  return `${relayNamePrefix}${digest(homeId).slice(0, 8)}`;
}

/** On a relay's pod that no Deployment or ShadowPod keeps. */
export const barePodLabels = { "app.kubernetes.io/component": "bare-relay" };

export function isRelayName(name: string): boolean {
  return /^twinlet-relay-[0-9a-f]{8}$/.test(name);
}

/** The address of the relay's Service that a twin was given, for the tunnel or for DNS alone. */
export function relayAddressOf({ metadata: { annotations } }: KubeObject): string | undefined {
  return annotations?.[records.relay] ?? annotations?.[records.dns];
}
