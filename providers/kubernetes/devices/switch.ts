import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { Refused } from "../../../src/backend/backend.ts";
import type { PodDependency } from "../../../src/backend/dependency.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { startRereading } from "../../../src/kube/reread.ts";
import { deviceClasses, pathOf } from "../../../src/kube/resources.ts";
import { Live } from "../../../src/util/live.ts";
import type { Outgoing, RunningKind } from "../dependencies/outgoing.ts";
import { reflectClaims } from "./claims.ts";
import { publishDevices } from "./publisher.ts";

/** How often a provider with no device class is asked again, and one that has refused to say. */
const lookEveryMs = { allowed: 10_000, refused: 60_000 };

/**
 * Starts all that has to do with devices once the provider shows a class, the configuration declares one, or a pod has
 * a claim. Most agents never need it, and it takes six watches.
 */
export class DeviceSwitch {
  /** Recorded on the Node, so that a later run takes away what is left. */
  readonly isOn = new Live(false);
  readonly #outgoing: Outgoing;
  #claims: RunningKind | undefined;

  constructor(outgoing: Outgoing) {
    const { provider, homePods, syncContext, stored, kinds } = outgoing.options;
    this.#outgoing = outgoing;
    if (kinds.resourceclaim.workers === 0) return;
    if (stored && agentRecordOf(stored).hasDevices) this.#turnOn();
    if (homePods.list().some(({ spec }) => spec.resourceClaims?.length)) this.#turnOn();
    syncContext.follow(({ rules }) => rules.declared?.devices.length && this.#turnOn());

    let lookAt = 0;
    const look = async (): Promise<void> => {
      if (this.isOn.value || Date.now() < lookAt) return;
      const request = provider.client.request<{ items: unknown[] | null }>({
        method: "GET",
        path: pathOf(deviceClasses, {}, { limit: 1 }),
      });
      const page = await ignoreStatus(request, 403, 404);
      if (!page) lookAt = Date.now() + lookEveryMs.refused;
      else if (page.items?.length) this.#turnOn();
    };
    const problem = "cannot read the provider's device classes";
    startRereading(provider, {
      name: "device switch",
      intervalMs: lookEveryMs.allowed,
      read: look,
      problem,
      eager: true,
    });
  }

  readonly dependency: PodDependency = async (waiter) => {
    if (!waiter.pod.spec.resourceClaims?.length) return;
    if (this.#outgoing.options.kinds.resourceclaim.workers === 0)
      throw new Refused("the pod has spec.resourceClaims, and --resourceclaim-reflection-workers is 0");
    await this.#turnOn().dependency?.(waiter);
  };

  enqueueAll(): void {
    this.#claims?.enqueueAll?.();
  }

  #turnOn(): RunningKind {
    if (this.#claims) return this.#claims;
    this.#claims = reflectClaims(this.#outgoing);
    publishDevices(this.#outgoing.options);
    this.isOn.set(true);
    return this.#claims;
  }
}
