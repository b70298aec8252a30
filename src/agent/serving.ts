import { createSecureContext } from "node:tls";
import type { AgentFlags } from "../../cmd/agent/flags.ts";
import type { AgentOptions } from "../../cmd/agent/options.ts";
import { warnOnNode } from "../api/node-events.ts";
import { Rejection, reply, type Call } from "../http/call.ts";
import type { Cluster } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { loadCa, loadKeyPair, type KeyPair } from "../kube/config/material.ts";
import { whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { signers } from "../kube/signing-requests.ts";
import { allowing, metricsType, routeOf } from "../kubelet/api.ts";
import { keepCertificateSigned, nodeIdentity, selfSignedPair, selfSignedRenewalMs } from "../kubelet/certificates.ts";
import { readClientCa } from "../kubelet/client-ca.ts";
import { Gate } from "../kubelet/gate.ts";
import { serveKubeletPort } from "../kubelet/server.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { every } from "../util/time.ts";
import type { Monitor } from "./monitor.ts";

export interface ServingOptions extends AgentOptions {
  readonly nodeIp: string;
  readonly homeConfig: () => ClusterConfig;
  readonly monitor: Monitor;
}

const rereadFilesMs = 5000;

/** Opens the kubelet port for the process's whole life, standby or not, and returns its number. */
export async function startServing(home: Cluster, options: ServingOptions): Promise<number> {
  const { flags, nodeName, monitor } = options;
  const { log } = home;
  const { signal } = home.client.transport;
  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });
  const told = new Set<string>();
  const tell =
    (reason: string) =>
    (message: string): void => {
      if (told.has(message)) return;
      told.add(message);
      log.warn(message);
      // A kubelet gives its node's name as the UID, and kubectl describe looks for that.
      warnOnNode(recorder, nodeName, reason, message);
    };

  const pair = servingPair(home, options, tell("NoServingCertificate"));
  const ca = await clientCa(home, options);
  if (!ca.value) {
    tell("NoClientCA")(
      "cannot read the consumer's client CA, so no client certificate is admitted; pass --client-ca-file",
    );
  }

  const anonymous = (): ClusterConfig => {
    const { server, proxyUrl, origin, ca: serverCa, tlsServerName, insecureSkipTlsVerify } = options.homeConfig();
    return { server, proxyUrl, origin, ca: serverCa, tlsServerName, insecureSkipTlsVerify };
  };
  const gate = new Gate(home, {
    nodeName,
    anonymous: new Client(home.client.name, { credentials: new Credentials(anonymous), signal }),
    apiServerNames: flags["api-server-identities"],
    onFallback: tell("LimitedAuthorization"),
  });

  const handle = async (call: Call): Promise<void> => {
    await gate.admit(call);
    if (routeOf(call) === "healthz") return reply(allowing(call).response, 200, "ok");
    if (routeOf(call) === "metrics") return reply(allowing(call).response, 200, await monitor.metrics(), metricsType);
    if (!monitor.working) throw new Rejection(503, "this replica of the agent is not the one at work");
    return monitor.working.api.serve(call);
  };
  return serveKubeletPort({
    address: flags["listen-address"],
    ports: options.kubeletPorts,
    tls: derive([pair, ca], () => ({ ...pair.value, ca: ca.value }), signal),
    mostStreams: flags["max-streams"],
    handle,
    log,
    signal,
  });
}

/** Reads the files that the flags name, so that a mistake shows before anything else has happened. */
export function certificateFiles(flags: AgentFlags): { pair?: () => KeyPair; ca?: () => string } {
  const { "tls-cert-file": cert, "tls-private-key-file": key, "client-ca-file": ca } = flags;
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
  home: Cluster,
  { flags, nodeName, nodeIp, isDirect }: ServingOptions,
  report: (message: string) => void,
): Live<KeyPair> {
  const { signal } = home.client.transport;
  const { pair: read } = certificateFiles(flags);
  if (read) return refreshed(home, read(), rereadFilesMs, read);

  // Nothing approves a request where nothing is installed.
  const type = flags["certificate-type"] ?? (isDirect ? "self-signed" : "kubelet");
  const identity = nodeIdentity(nodeName, nodeIp);
  const pair = new Live(selfSignedPair(identity));
  if (type === "self-signed") void every(selfSignedRenewalMs, signal, () => pair.set(selfSignedPair(identity)));
  else void keepCertificateSigned(home, pair, { nodeName, identity, signerName: signers[type], report });
  return pair;
}

async function clientCa(home: Cluster, { flags, tenantNamespace }: ServingOptions): Promise<Live<string | undefined>> {
  const { ca: readFile } = certificateFiles(flags);
  if (readFile) return refreshed<string | undefined>(home, readFile(), rereadFilesMs, readFile);
  const read = async (): Promise<string | undefined> => {
    const text = await readClientCa(home.client, tenantNamespace);
    return text && loadCa({ text }, "the consumer's client CA");
  };
  return refreshed(home, await whenReachable(home, read), 60_000, read);
}

/** A reading that fails or finds nothing, as with a half-written file or a starting API server, changes nothing. */
function refreshed<T>({ client, log }: Cluster, first: T, intervalMs: number, read: () => T | Promise<T>): Live<T> {
  const live = new Live(first);
  let failures = 0;
  void every(intervalMs, client.transport.signal, async () => {
    try {
      live.set((await read()) ?? live.value);
      failures = 0;
    } catch (error) {
      log[++failures === 2 ? "warn" : "debug"](`keeping the last good certificate: ${messageOf(error)}`);
    }
  });
  return live;
}
