import { createSecureContext } from "node:tls";
import { warnOnNode } from "../api/node-events.ts";
import { Rejection, reply, type Call } from "../http/call.ts";
import type { Cluster } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { loadCa, loadKeyPair, type KeyPair } from "../kube/config/material.ts";
import { whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { startRereading } from "../kube/reread.ts";
import { signers } from "../kube/signing-requests.ts";
import { allowing, metricsType, routeOf } from "../kubelet/api.ts";
import { keepCertificateSigned, nodeIdentity, selfSignedPair, selfSignedRenewalMs } from "../kubelet/certificates.ts";
import { readClientCa } from "../kubelet/client-ca.ts";
import { Gate } from "../kubelet/gate.ts";
import { serveKubeletPort } from "../kubelet/server.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { every } from "../util/time.ts";
import type { Agent } from "./agent.ts";
import type { KubeletOptions } from "./options.ts";

/** The signal closes the port. */
type Home = Cluster & { readonly signal: AbortSignal };

const rereadFilesMs = 5000;

/** The kubelet ports of pools' nodes, between the tunnel's ports. A node keeps its former port, or takes the first free one. */
const poolPorts = Array.from({ length: 690 }, (_, index) => 28300 + index);

export interface KubeletPort {
  readonly port: number;
  /** Opens another port with the same certificate, until the signal aborts. A usage report names no node, so a pool needs its own. */
  readonly openForPool: (poolNode: string, former: number | undefined, signal: AbortSignal) => Promise<number>;
}

/** Opens a node's kubelet port, on a standby too. */
export async function openKubeletPort(home: Home, agent: Agent, nodeName: string): Promise<KubeletPort> {
  const { kubelet: options, tenantNamespace } = agent.options;
  const { endpoints } = agent;
  const { log, signal } = home;
  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });
  const warned = new Set<string>();
  const warnOnce =
    (reason: string) =>
    (message: string): void => {
      if (warned.has(message)) return;
      warned.add(message);
      log.warn(message);
      warnOnNode(recorder, nodeName, reason, message);
    };

  const pair = servingPair(home, agent, nodeName, warnOnce("NoServingCertificate"));
  const ca = await clientCa(home, options, tenantNamespace);
  if (!ca.value) {
    warnOnce("NoClientCA")(
      "cannot read the consumer's client CA, so no client certificate is admitted; pass --client-ca-file",
    );
  }

  const anonymous = (): ClusterConfig => {
    const { server, proxyUrl, origin, ca: serverCa, tlsServerName, insecureSkipTlsVerify } = agent.homeConfig();
    return { server, proxyUrl, origin, ca: serverCa, tlsServerName, insecureSkipTlsVerify };
  };
  const gateOptions = {
    anonymous: new Client(home.client.name, { credentials: new Credentials(anonymous), signal }),
    apiServerNames: options.apiServerNames,
    onFallback: warnOnce("LimitedAuthorization"),
  };
  const tls = derive([pair, ca], () => ({ ...pair.value, ca: ca.value }), signal);

  const open = (name: string, ports: readonly number[], until: AbortSignal): Promise<number> => {
    const gate = new Gate(home, { ...gateOptions, nodeName: name });
    const handle = async (call: Call): Promise<void> => {
      await gate.admit(call);
      if (routeOf(call) === "healthz") return reply(allowing(call).response, 200, "ok");
      if (routeOf(call) === "metrics")
        return reply(allowing(call).response, 200, await endpoints.metrics(), metricsType);
      const node = endpoints.activeNodes.get(nodeName);
      if (!node) throw new Rejection(503, "this replica of the agent is not the one at work");
      return node.apiOf(name).serve(call);
    };
    return serveKubeletPort({ ...options, ports, tls, handle, log, signal: until });
  };
  return {
    port: await open(nodeName, options.ports, signal),
    openForPool: (name, former, until) =>
      open(name, [...poolPorts.filter((port) => port === former), ...poolPorts], until),
  };
}

/** Reads the files that the flags name, so that a mistake shows before anything else has happened. */
export function certificateFiles(options: KubeletOptions): { pair?: () => KeyPair; ca?: () => string } {
  const { certFile: cert, keyFile: key, clientCaFile: ca } = options;
  const readers = {
    ...(cert && key && { pair: () => readPair(cert, key) }),
    ...(ca && { ca: () => loadCa({ path: ca }, "--client-ca-file") }),
  };
  for (const read of Object.values(readers)) read();
  return readers;
}

function readPair(cert: string, key: string): KeyPair {
  const pair = loadKeyPair({ cert: { path: cert }, key: { path: key } }, "--tls-cert-file", undefined, "serving");
  try {
    createSecureContext(pair);
  } catch (error) {
    throw new InputError(`--tls-cert-file: TLS cannot use this certificate (${messageOf(error)}); issue another`);
  }
  return pair;
}

function servingPair(
  home: Home,
  { options, nodeIp }: Agent,
  nodeName: string,
  report: (message: string) => void,
): Live<KeyPair> {
  const { pair: read } = certificateFiles(options.kubelet);
  if (read) return followCertificate(home, read(), rereadFilesMs, read);

  const { signal } = home;
  const type = options.kubelet.certificateType;
  const identity = nodeIdentity(nodeName, nodeIp);
  const pair = new Live(selfSignedPair(identity));
  if (type === "self-signed") void every(selfSignedRenewalMs, signal, () => pair.set(selfSignedPair(identity)));
  else void keepCertificateSigned(home, pair, { nodeName, identity, signerName: signers[type], report });
  return pair;
}

async function clientCa(
  home: Cluster,
  options: KubeletOptions,
  tenantNamespace: string,
): Promise<Live<string | undefined>> {
  const { ca: readFile } = certificateFiles(options);
  if (readFile) return followCertificate<string | undefined>(home, readFile(), rereadFilesMs, readFile);
  const read = async (): Promise<string | undefined> => {
    const text = await readClientCa(home.client, tenantNamespace);
    return text && loadCa({ text }, "the consumer's client CA");
  };
  return followCertificate(home, await whenReachable(home, read), 60_000, read);
}

/** A reading that fails or finds nothing, as with a half-written file or a starting API server, changes nothing. */
function followCertificate<T>(home: Cluster, first: T, intervalMs: number, read: () => T | Promise<T>): Live<T> {
  const live = new Live(first);
  startRereading(home, {
    name: "certificates",
    intervalMs,
    read: async () => live.set((await read()) ?? live.value),
    problem: "keeping the last good certificate",
    warnAt: 2,
  });
  return live;
}
