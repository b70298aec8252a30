import { holdGate, labels, records } from "../api/names.ts";
import { jsonAnnotation, omit } from "../kube/objects.ts";
import type { Metadata, Pod, PodSpec, StringMap, Volume } from "../kube/types.ts";
import { renameReferences } from "../mapping/references.ts";
import type { TranslationContext } from "./context.ts";
import { nodeLabelValue, twinMetadata, twinPodLabels } from "./metadata.ts";
import { noFacts, type PlacementFacts } from "./placement-facts.ts";
import { withClaimsNamed } from "./pod-devices.ts";
import { twinHostname, withRelay, type RelayAddress } from "./pod-dns.ts";
import { copyNames, twinAccount, twinContainer, twinVolume } from "./pod-identity.ts";
import { twinPlacement } from "./pod-placement.ts";
import { projectedKeys, tokenSecretName } from "./tokens.ts";
import { autoscalerHint } from "./twin-owner.ts";

/** How long a pod had been active before its present twin was created. */
export interface History {
  readonly activeSeconds: number;
}

export interface TwinOptions {
  readonly history?: History | undefined;
  /** The twin must not start until it is released. */
  readonly held?: boolean;
  /** Nobody could open the pod's readiness gates on the provider, so the twin has none. */
  readonly withoutReadinessGates?: boolean;
  /** The provider's claim for each volume that has one, by the volume's name. */
  readonly claims?: StringMap | undefined;
  readonly relay?: RelayAddress | undefined;
  readonly placement?: PlacementFacts;
  /** Hears of each of the pod's constraints that the twin does not have as it is. */
  readonly onRelaxed?: (message: string) => void;
}

/** Fields that the consumer's scheduler and admission have acted on or computed, or that are translated apart. */
const notCopied = new Set([
  "nodeName",
  "schedulerName",
  "schedulingGates",
  "schedulingGroup",
  "workloadRef",
  "priority",
  "preemptionPolicy",
  "overhead",
  "serviceAccount",
  "serviceAccountName",
  "ephemeralContainers",
]);

/** The labels that find this node's twins among all the provider's pods. */
export function nodeOwnerLabels({ homeId, nodeName }: Pick<TranslationContext, "homeId" | "nodeName">): StringMap {
  return { [labels.origin]: homeId, [labels.node]: nodeLabelValue(nodeName) };
}

export function twinPodMetadata(pod: Pod, context: TranslationContext): Metadata & { labels: StringMap } {
  const { metadata } = pod;
  const copied = twinMetadata({ ...metadata, labels: undefined }, context);
  const own = omit(metadata.labels, (key) => key === labels.shadowPod || key === labels.remoteUnavailable);
  return {
    ...copied,
    annotations: { ...copied.annotations, ...autoscalerHint(pod, context) },
    labels: { ...twinPodLabels(own, context), ...copied.labels, ...nodeOwnerLabels(context) },
  };
}

export function twinPod(pod: Pod, context: TranslationContext, options: TwinOptions = {}): Pod {
  const {
    history,
    held,
    withoutReadinessGates,
    claims = {},
    relay,
    placement = noFacts,
    onRelaxed = () => {},
  } = options;
  const spec = renameReferences("spec", withClaimsNamed(pod), copyNames(pod, context));
  const { containers, initContainers, volumes } = spec;
  const metadata = twinPodMetadata(pod, context);
  const twin: Pod = {
    metadata: {
      ...metadata,
      annotations: { ...metadata.annotations, ...(history && { [records.history]: JSON.stringify(history) }) },
    },
    spec: {
      ...(omit<unknown>(spec, (field) => notCopied.has(field)) as Partial<PodSpec>),
      containers: containers.map((container) => twinContainer(container, pod, context)),
      initContainers: initContainers?.map((container) => twinContainer(container, pod, context)),
      volumes: volumes?.map((volume) =>
        Object.hasOwn(claims, volume.name) ? onClaim(volume, claims[volume.name]) : twinVolume(volume, pod, context),
      ),
      activeDeadlineSeconds: twinDeadline(pod, history),
      // A copy's name could take the full host name past the 64 characters that a kubelet allows.
      ...(pod.spec.setHostnameAsFQDN && !relay && { subdomain: pod.spec.subdomain }),
      ...twinAccount(pod, context),
      ...(metadata.name !== pod.metadata.name && twinHostname(pod)),
      // The provider's kubelet would add variables for every namespace's Services, under their copies' names.
      ...(context.mapping.isShared(pod.metadata.namespace) && { enableServiceLinks: false }),
      ...twinPlacement(pod, metadata.labels, context, placement, onRelaxed),
      ...(withoutReadinessGates && { readinessGates: undefined }),
    },
  };
  // A lost twin's token Secret can outlast it, and would let the next twin start.
  const mayFindTokens = !!history && pod.spec.restartPolicy !== "Never";
  if (held && (mayFindTokens || !waitsForTokens(twin, tokenSecretName(pod, context))))
    twin.spec.schedulingGates = [{ name: holdGate }];
  return relay ? withRelay(twin, pod, relay, context) : twin;
}

/** An ephemeral volume becomes a plain claim too, or the provider would make a second one. */
function onClaim({ name, persistentVolumeClaim }: Volume, claimName = ""): Volume {
  return { name, persistentVolumeClaim: { ...persistentVolumeClaim, claimName } };
}

export function twinDeadline({ spec }: Pod, history: Partial<History> | undefined): number | undefined {
  return spec.activeDeadlineSeconds && Math.max(1, spec.activeDeadlineSeconds - (history?.activeSeconds ?? 0));
}

export function historyOf(twin: Pod): Partial<History> {
  return jsonAnnotation<History>(twin, records.history);
}

/** Whether the twin mounts its token Secret. It then needs no scheduling gate: it cannot start without that Secret. */
function waitsForTokens(twin: Pod, secretName: string): boolean {
  const volumes = new Set(projectedKeys(twin, secretName).values());
  return twin.spec.containers.some(({ volumeMounts }) => volumeMounts?.some(({ name }) => volumes.has(name)));
}
