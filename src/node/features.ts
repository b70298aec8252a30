import { minorVersion } from "../kube/version.ts";
import { Live } from "../util/live.ts";

/** From this version on, an API server stores a node's declared features. */
const storedSinceMinor = 36;
const freshMs = 60_000;

/** The features to declare, undefined until known, and a function that reads them again if they are due. */
export function declaredFeatures(
  homeVersion: string,
  read: () => Promise<string[]>,
): { features: Live<string[] | undefined>; refresh: () => Promise<void> } {
  const features = new Live<string[] | undefined>(undefined);
  let dueAt = minorVersion(homeVersion) >= storedSinceMinor ? 0 : Infinity;
  const refresh = async (): Promise<void> => {
    if (Date.now() < dueAt) return;
    // They are a convenience, so a failure to learn them is no outage. They then stay due.
    const found = await read().catch(() => undefined);
    if (!found) return;
    dueAt = Date.now() + freshMs;
    features.set(found);
  };
  return { features, refresh };
}
