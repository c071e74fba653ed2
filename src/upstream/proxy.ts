// Sends sockets and requests through the proxy that HTTPS_PROXY or HTTP_PROXY names, unless NO_PROXY exempts the host.

import { unescape as unescapeUrl } from "node:querystring";
import { Agent } from "agent-base";
import { getProxyForUrl } from "proxy-from-env";
import type { ProxyAgent } from "undici";

const LOOPBACK = /^(127(\.\d+){3}|\[::1\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\]|(.+\.)?localhost\.?)$/;

export interface ProxyServer {
  /** Without the login, so that neither our messages nor a library's can show the password. */
  origin: string;
  /** The value of the header `Proxy-Authorization`. */
  authorization: string | undefined;
}

/** Undefined if the address is reached directly. Throws if the variable holds no usable address. */
export function proxyFor(address: string): ProxyServer | undefined {
  const url = new URL(address.replace(/^ws/, "http"));
  const variable = url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  // The library would fall back on ALL_PROXY, which usually names a SOCKS proxy.
  const value = process.env[variable] || process.env[variable.toLowerCase()];
  const setting = value && !LOOPBACK.test(url.hostname) && getProxyForUrl(url.href);
  if (!setting) return undefined;
  // As in curl, a proxy without a scheme speaks plain HTTP. The library would give it the scheme of the address.
  const text = value.includes("://") ? setting : `http://${value}`;
  if (!/^https?:/i.test(text) || !URL.canParse(text))
    throw new Error(`${variable} must be an address such as http://proxy.example:3128`);
  const { origin, username, password } = new URL(text);
  const login = Buffer.from(`${unescapeUrl(username)}:${unescapeUrl(password)}`).toString("base64");
  return { origin, authorization: username || password ? `Basic ${login}` : undefined };
}

/** Words to add to the cause of a failure, as the fault may be the proxy's and not the upstream's. */
export const throughProxy = (proxy: ProxyServer | undefined): string =>
  proxy ? ` (through the proxy ${proxy.origin})` : "";

/** Hands each request to `https-proxy-agent`. That is an ES module, so it can be loaded late only in an async call. */
class SocketAgent extends Agent {
  constructor(private readonly proxy: ProxyServer) {
    super();
  }

  override async connect(): Promise<Agent> {
    const { HttpsProxyAgent } = await import("https-proxy-agent");
    const { origin, authorization } = this.proxy;
    return new HttpsProxyAgent(origin, { headers: authorization ? { "Proxy-Authorization": authorization } : {} });
  }
}

export const socketAgent = (proxy: ProxyServer): Agent => new SocketAgent(proxy);

/** Kept, so that requests reuse their tunnels. */
const dispatchers = new Map<string, ProxyAgent>();

/** Node's own `fetch` takes no proxy, so the library that it is made from is loaded for this. */
export async function fetchThrough(
  { origin, authorization }: ProxyServer,
  url: string,
  init: { signal: AbortSignal; headers?: Record<string, string>; redirect?: "manual" },
): Promise<Response> {
  const undici = await import("undici");
  const key = `${origin} ${authorization}`;
  const dispatcher = dispatchers.get(key) ?? new undici.ProxyAgent({ uri: origin, token: authorization });
  dispatchers.set(key, dispatcher);
  return (await undici.fetch(url, { ...init, dispatcher })) as Response;
}
