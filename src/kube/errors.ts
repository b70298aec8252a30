export interface Status {
  kind?: string;
  code?: number;
  reason?: string;
  message?: string;
  details?: { causes?: { reason?: string; field?: string; message?: string }[]; retryAfterSeconds?: number };
}

/** An answer from an API server that is not a success. Network failures are never of this class. */
export class ApiError extends Error {
  override readonly name = "ApiError";
  readonly code: number;
  readonly status: Status;

  constructor(code: number, status: Status) {
    super(status.message || `HTTP ${code}`);
    this.code = code;
    this.status = status;
  }

  /** Proxies in front of an API server answer in plain text or HTML. */
  static fromBody(code: number, body: string): ApiError {
    const status = statusIn(body);
    return new ApiError(code, typeof status?.message === "string" ? status : { message: quoted(code, body) });
  }
}

/** A 403 or 404 that the API server did not send. It has the code 502, so that callers treat it as an outage. */
export class GatewayError extends ApiError {
  constructor(code: number, body: string) {
    super(502, {
      message: `in place of the API server, a gateway answered ${quoted(code, body)}; check the gateway, and the server in the kubeconfig`,
    });
  }
}

export function statusIn(body: string): Status | undefined {
  try {
    return (JSON.parse(body) as Status | null) ?? undefined;
  } catch {
    return undefined;
  }
}

function quoted(code: number, body: string): string {
  const text = body.replace(/\s+/g, " ").trim().slice(0, 200);
  return text ? `HTTP ${code}: ${text}` : `HTTP ${code}`;
}

export function hasCode(error: unknown, ...codes: number[]): error is ApiError {
  return error instanceof ApiError && codes.includes(error.code);
}

/** True when the server understood the request and will not do it, as opposed to being unable to just now. */
export function isRefusal(error: unknown): error is ApiError {
  // An apply that does not fit the kind's schema is answered with 500.
  const violatesSchema = hasCode(error, 500) && error.message.startsWith("failed to create typed patch object");
  return violatesSchema || hasCode(error, 400, 403, 404, 405, 413, 422);
}

/** True when the credential lacks the permission, as opposed to admission or a quota refusing this one object. */
export function isRbacDenied(error: unknown): error is ApiError {
  return hasCode(error, 403) && / cannot \w+ resource "/.test(error.message);
}

/** No apply succeeds while an object's `managedFields` name a version that its CRD has since dropped. */
export function isOwnedAtRemovedVersion(error: unknown): error is ApiError {
  return hasCode(error, 500) && error.message.includes("request to convert CR to an invalid group/version");
}

/** Turns the given HTTP codes into `undefined`. */
export async function ignoreStatus<T>(request: Promise<T>, ...codes: number[]): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}
