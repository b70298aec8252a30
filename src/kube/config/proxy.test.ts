import { expect, test } from "vitest";
import { proxyFromEnvironment } from "./proxy.ts";

const proxy = "http://proxy.test:3128";
const exemptions = [
  { server: "https://api.corp.test", noProxy: "", direct: false },
  { server: "https://api.corp.test", noProxy: "*", direct: true },
  { server: "https://api.corp.test", noProxy: "other.test, CORP.test", direct: true },
  { server: "https://api.corp.test", noProxy: "*.corp.test", direct: true },
  { server: "https://corp.test", noProxy: ".corp.test", direct: false },
  { server: "https://notcorp.test", noProxy: "corp.test", direct: false },
  { server: "https://corp.test", noProxy: "corp.test:443", direct: true },
  { server: "https://corp.test:6443", noProxy: "corp.test:443", direct: false },
  { server: "https://192.0.2.7", noProxy: "192.0.2.0/24", direct: true },
  { server: "https://192.0.2.7", noProxy: "192.0.2.8/29,192.0.2.0/99,2.7", direct: false },
  { server: "https://192.0.2.7:6443", noProxy: "192.0.2.7:6443", direct: true },
  { server: "https://[2001:db8::1]", noProxy: "2001:db8::/32", direct: true },
  { server: "https://[2001:db8::1]", noProxy: "[2001:db8:0::1]:443", direct: true },
  { server: "https://localhost", noProxy: "", direct: true },
  { server: "https://127.0.0.2", noProxy: "", direct: true },
];
for (const { server, noProxy, direct } of exemptions) {
  test(`${server} goes ${direct ? "direct" : "by proxy"} with NO_PROXY=${noProxy}`, () => {
    const chosen = proxyFromEnvironment(new URL(server), { HTTPS_PROXY: proxy, NO_PROXY: noProxy });
    expect(chosen).toBe(direct ? undefined : proxy);
  });
}

test("the variable follows the scheme, may be in lower case and needs no scheme itself", () => {
  const env = { http_proxy: "proxy.test:3128" };
  expect(proxyFromEnvironment(new URL("http://corp.test"), env)).toBe(proxy);
  expect(proxyFromEnvironment(new URL("https://corp.test"), env)).toBeUndefined();
});
