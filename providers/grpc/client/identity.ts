import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { pluginEndpoint } from "../../../src/api/provider-identity.ts";
import type { GivenProvider } from "../../../src/backend/connection.ts";
import type { Cluster } from "../../../src/kube/cache.ts";
import { InputError, messageOf } from "../../../src/util/errors.ts";
import { childOf } from "../../../src/util/signals.ts";
import type { Address } from "../protocol/address.ts";

/** A plug-in is a Node's own if it runs any of the Node's pods. gRPC is loaded only if it has to be asked. */
export function pluginProvider({ client, log }: Cluster, address: Address): GivenProvider {
  const recognizes: GivenProvider["recognizes"] = async (node, running) => {
    if (running.length === 0) return true;
    const { openSweep } = await import("./sweep.ts");
    const owner = { homeId: agentRecordOf(node).homeId ?? "", nodeName: node.metadata.name };
    const life = childOf(client.transport.signal);
    const cannotTell = (error: unknown): never => {
      throw new InputError(
        `cannot tell whether the plug-in at its new address runs the pods of node ${owner.nodeName}: ${messageOf(error)}`,
      );
    };
    const twins = await openSweep(address, owner, log, life.signal)
      .then((sweep) => sweep.twins(), cannotTell)
      .finally(() => life.abort());
    return twins.some(({ podUid }) => running.some(({ metadata }) => metadata.uid === podUid));
  };
  return { endpoint: pluginEndpoint(address), isPlugin: true, recognizes };
}
