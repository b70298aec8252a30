import { authenticate } from "../src/admin/handshake.ts";
import type { Side } from "../src/admin/side.ts";
import { InputError } from "../src/util/errors.ts";
import { flag, parseArguments, toggle, type Flags } from "./flags/parse.ts";
import { open, openProvider, timeoutFlag, twoClusterFlags } from "./flags/session.ts";
import { orEmpty } from "./flags/values.ts";

function proxyUrl(url: string): string {
  if (/^(https?|socks5):\/\//.test(url) && URL.canParse(url)) return url;
  throw new InputError("that is not a proxy's URL; write one like http://10.0.0.7:3128");
}

export const authenticateUsage = {
  name: "authenticate",
  aliases: ["auth"],
  summary: "Make this cluster a tenant of a provider, without asking for resources.",
  flags: {
    ...twoClusterFlags,
    timeout: timeoutFlag("2m"),
    "proxy-url": flag(orEmpty(proxyUrl), "url", "a proxy through which this cluster reaches the provider's API server"),
    "in-band": toggle(),
  },
  examples: ["twinlet authenticate --remote-kubeconfig provider.yaml"],
};

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(authenticateUsage, args);
  await handshake(open(flags, stop, "the consumer"), flags, flags["in-band"] ? ["in-band"] : []);
}

export function handshake(
  consumer: Side,
  flags: Flags<typeof authenticateUsage.flags>,
  fabricFlags: string[],
): ReturnType<typeof authenticate> {
  if (fabricFlags.length > 0)
    consumer.session.warn(
      `twinlet has no network fabric, so it ignores ${fabricFlags.map((name) => `--${name}`).join(", ")}`,
    );
  return authenticate(consumer, openProvider(flags, consumer), flags["proxy-url"]);
}
