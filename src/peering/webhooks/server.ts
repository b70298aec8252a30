import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { createServer } from "node:https";
import { isDeepStrictEqual } from "node:util";
import { Rejection, reply } from "../../http/call.ts";
import type { ListenAddress } from "../../http/plain-server.ts";
import { Denial, type Hook, type Review } from "../../kube/admission.ts";
import type { KeyPair } from "../../kube/config/material.ts";
import type { KubeObject } from "../../kube/types.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import type { Log } from "../../util/log.ts";
import { onAbort } from "../../util/signals.ts";

interface Request {
  uid: string;
  kind: { kind: string };
  namespace?: string;
  userInfo: Review<unknown>["user"];
  dryRun?: boolean;
  object: KubeObject | null;
  oldObject: KubeObject | null;
}

export interface WebhookServer {
  readonly address: ListenAddress;
  readonly pair: KeyPair;
  /** A random path before each hook's name. It is a weak secret, because an API server quotes it when a call fails. */
  readonly secretPath: string;
  readonly hooks: readonly Hook[];
  readonly log: Log;
}

/** Twice what an API server takes for one object, since an update comes with the old one. */
const largestBodyBytes = 7 * 1024 * 1024;

/**
 * An API server keeps using a connection even after the Service has dropped its pod, and so would be cut off in the
 * middle of a review when that pod ends. A new connection goes to a replica that stays.
 */
const connectionLifeMs = 1000;

export async function serveWebhooks(
  { address, pair, secretPath, hooks, log }: WebhookServer,
  signal: AbortSignal,
): Promise<void> {
  const answer = async (message: IncomingMessage): Promise<string> => {
    const path = message.url?.split("?")[0];
    const hook = hooks.find(({ name }) => path?.endsWith(`${secretPath}/${name}`));
    if (!hook || message.method !== "POST") throw new Rejection(404, "404 page not found");
    const response = await review(hook, await requestIn(message), log);
    log.debug({ hook: hook.name }, "reviewed a request");
    return JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", response });
  };
  const firstUse = new WeakMap<object, number>();
  const server = createServer(
    { ...pair, handshakeTimeout: 10_000, headersTimeout: 10_000, requestTimeout: 30_000, keepAliveTimeout: 120_000 },
    (request, response) => {
      const since = firstUse.get(request.socket) ?? performance.now();
      firstUse.set(request.socket, since);
      if (performance.now() - since > connectionLifeMs) response.setHeader("connection", "close");
      answer(request).then(
        (body) => reply(response, 200, body, "application/json"),
        (error: unknown) => reply(response, error instanceof Rejection ? error.code : 400, messageOf(error)),
      );
    },
  );
  await once(server.listen(address), "listening").catch((error: unknown) => {
    throw new InputError(
      `cannot serve the webhooks (${messageOf(error)}); choose another --webhook-url or --webhook-address`,
    );
  });
  onAbort(signal, () => server.close().closeAllConnections());
}

async function requestIn(message: IncomingMessage): Promise<Request> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of message as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > largestBodyBytes) throw new Rejection(413, "the review is larger than 7 MiB");
    chunks.push(chunk);
  }
  const { request } = JSON.parse(Buffer.concat(chunks).toString()) as { request?: Request };
  if (!(request?.object ?? request?.oldObject)?.metadata) throw new Rejection(400, "this is not an AdmissionReview");
  return request as Request;
}

async function review(hook: Hook, request: Request, log: Log): Promise<object> {
  const { uid, namespace, userInfo: user, dryRun = false } = request;
  const sent = (request.object ?? request.oldObject) as KubeObject;
  const object = { ...sent, metadata: { namespace, ...sent.metadata } };
  const warnings: string[] = [];
  const asked = {
    kind: request.kind.kind,
    object,
    before: request.oldObject ?? undefined,
    user,
    dryRun,
    warn: (message: string) => void warnings.push(message),
  };
  try {
    await hook.validate?.(asked);
    const patch = patchFrom(object, (await hook.mutate?.(asked)) ?? object);
    const patched = patch.length > 0 && {
      patchType: "JSONPatch",
      patch: Buffer.from(JSON.stringify(patch)).toString("base64"),
    };
    return { uid, allowed: true, warnings, ...patched };
  } catch (error) {
    const message = messageOf(error);
    if (error instanceof Denial || error instanceof InputError)
      return { uid, allowed: false, status: { code: 403, message } };
    log.warn({ hook: hook.name }, `could not review a request: ${message}`);
    // The API server turns this into Retry-After, so that kubectl and agents send the request again.
    return { uid, allowed: false, status: { code: 500, message, details: { retryAfterSeconds: 1 } } };
  }
}

/** Sets each field of the metadata and the spec that has changed. Hooks remove none. */
function patchFrom(before: object, after: object): object[] {
  const fieldsOf = (object: object, part: string): Record<string, unknown> | undefined =>
    (object as Record<string, Record<string, unknown> | undefined>)[part];
  return ["metadata", "spec"].flatMap((part): object[] => {
    const [old, now] = [fieldsOf(before, part), fieldsOf(after, part)];
    if (!old) return now ? [{ op: "add", path: `/${part}`, value: now }] : [];
    const changed = Object.entries(now ?? {}).filter(
      ([key, value]) => value !== undefined && !isDeepStrictEqual(value, old[key]),
    );
    return changed.map(([key, value]) => ({ op: "add", path: `/${part}/${key}`, value }));
  });
}
