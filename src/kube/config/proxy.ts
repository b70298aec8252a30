import { isIP } from "node:net";
import { addressRange, hostOf, inRange, isLoopback, readCidr } from "../../util/addresses.ts";
import { InputError } from "../../util/errors.ts";

/** The proxy that a Go program would use for this server, from HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
export function proxyFromEnvironment(server: URL, env: NodeJS.ProcessEnv): string | undefined {
  const variable = server.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const proxy = env[variable] || env[variable.toLowerCase()];
  if (!proxy || isLoopback(server)) return undefined;

  const exemptions = (env.NO_PROXY || env.no_proxy || "").toLowerCase().split(",");
  if (exemptions.some((entry) => exempts(entry.trim(), server))) return undefined;
  return checkProxyUrl(proxy.includes("://") ? proxy : `http://${proxy}`, variable);
}

export function checkProxyUrl(text: string, what: string): string {
  if (/^(https?|socks5):\/\/./i.test(text) && URL.canParse(text)) return text;
  // Not quoted, because a proxy's URL often has a password in it.
  throw new InputError(`${what} is not a proxy URL; write http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT`);
}

/** Whether one entry of NO_PROXY covers the server. */
function exempts(entry: string, server: URL): boolean {
  if (entry === "*") return true;
  const host = hostOf(server);
  const [, name = entry, port] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (port && port !== (server.port || (server.protocol === "https:" ? "443" : "80"))) return false;
  const range = readCidr(name) ?? addressRange(name);
  if (range || isIP(host)) return !!range && inRange(host, range);

  const domain = name.replace(/^\*\./, ".");
  if (domain === "") return false;
  return domain.startsWith(".") ? host.endsWith(domain) : host === domain || host.endsWith(`.${domain}`);
}
