import { BlockList, isIP } from "node:net";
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

export function isLoopback(server: URL): boolean {
  const host = bareHost(server);
  return host === "localhost" || host === "::1" || inRange(host, "127.0.0.0", "8");
}

function exempts(entry: string, server: URL): boolean {
  if (entry === "*") return true;
  const host = bareHost(server);
  const [, network, prefix] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return inRange(host, network, prefix);

  const [, name = entry, port] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (port && port !== (server.port || (server.protocol === "https:" ? "443" : "80"))) return false;
  if (isIP(name) || isIP(host)) return inRange(host, name);

  const domain = name.replace(/^\*\./, ".");
  if (domain === "") return false;
  return domain.startsWith(".") ? host.endsWith(domain) : host === domain || host.endsWith(`.${domain}`);
}

function inRange(address: string, network: string, prefix?: string): boolean {
  const version = isIP(address);
  if (version === 0 || version !== isIP(network)) return false;
  const [family, width] = version === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  const length = Number(prefix ?? width);
  if (length > width) return false;
  const range = new BlockList();
  range.addSubnet(network, length, family);
  return range.check(address, family);
}

function bareHost(server: URL): string {
  return server.hostname.replace(/^\[|\]$/g, "");
}
