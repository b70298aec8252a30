import type { NodeContext } from "../../src/backend/connection.ts";
import type { SyncContext } from "../../src/custom-resources/translate.ts";
import type { SettingsByKind } from "../../src/kinds/table.ts";
import type { Cache, Cluster } from "../../src/kube/cache.ts";
import type { Recorder } from "../../src/kube/recorder.ts";
import type { Pod } from "../../src/kube/types.ts";
import type { Handover } from "../../src/mapping/handover.ts";
import type { PodNetworks } from "../../src/network/overlap-watch.ts";
import type { TranslationContext } from "../../src/translate/context.ts";
import type { Live } from "../../src/util/live.ts";

export interface ProviderOptions extends Pick<
  NodeContext,
  "stored" | "tunnel" | "relayMapping" | "kubeletAddress" | "virtualNodes" | "machines" | "pools" | "promiseOf"
> {
  readonly home: Cluster;
  readonly provider: Cluster;
  /** The pods bound to this node and its pools, loaded. */
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  /** The translation context, with the sync configuration. */
  readonly syncContext: Live<SyncContext>;
  readonly networks: PodNetworks;
  readonly recorder: Recorder;
  readonly kinds: SettingsByKind;
  /** "auto" writes shadow objects where the credential may not write the real ones. */
  readonly backend: "auto" | "pod" | "shadowpod";
  /** What becomes of a new pod whose NetworkPolicy cannot follow it. */
  readonly unprotectedPods: "warn" | "refuse";
  /** The only class of claim to serve, if there is such a limit. */
  readonly storageClass: string | undefined;
  /** How long the provider may take to give an address. */
  readonly patienceMs: number;
}
