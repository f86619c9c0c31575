import { expect, test } from "vitest";
import { isLoopback, proxyFromEnvironment } from "../../../src/lib/net/proxy.ts";

test.for([
  ["example.com", ["example.com", "a.b.example.com:8443"], ["badexample.com", "example.com.org"]],
  [".example.com", ["a.example.com"], ["example.com"]],
  ["*.Example.com", ["A.example.com"], ["example.com"]],
  ["example.com:443", ["example.com", "a.example.com:443"], ["example.com:8443"]],
  ["10.96.0.0/12", ["10.96.0.1", "10.111.255.255:6443"], ["10.112.0.1", "example.com", "[fd00::1]"]],
  ["10.0.0.1:6443", ["10.0.0.1:6443"], ["10.0.0.1", "10.0.0.11:6443"]],
  ["fd00::/8", ["[fd12::1]"], ["[fe80::1]", "10.0.0.1"]],
  ["fd00:0::1", ["[fd00::1]:6443"], ["[fd00::2]"]],
  ["[fd00::1]:6443", ["[fd00::1]:6443"], ["[fd00::1]"]],
  ["bücher.example", ["www.bücher.example"], ["bucher.example"]],
  ["a.org, b.org c.org,", ["a.org", "b.org", "c.org"], ["d.org"]],
  ["a.org,*", ["b.org", "10.0.0.1"], []],
  ["10.0.0.0/99,x/8,:443,.,0.1,[", [], ["10.0.0.1", "example.com", "example.com."]],
])("NO_PROXY=%s", ([list, direct, proxied]) => {
  for (const name of ["NO_PROXY", "no_proxy"]) {
    const env = { HTTPS_PROXY: "http://proxy", [name]: list };
    const isDirect = (host) => proxyFromEnvironment(new URL(`https://${host}`), env) === "";
    expect([...direct, ...proxied].filter(isDirect)).toEqual(direct);
  }
});

test("each scheme has its variable, and a proxy without a scheme speaks http", () => {
  const proxies = (env) => ["https", "http"].map((scheme) => proxyFromEnvironment(new URL(`${scheme}://a.org`), env));
  expect(proxies({ HTTPS_PROXY: "proxy:3128" })).toEqual(["http://proxy:3128", ""]);
  expect(proxies({ http_proxy: "http://one", ALL_PROXY: "socks5://all" })).toEqual(["socks5://all", "http://one"]);
});

test("loopback is known by name and by address", () => {
  const hosts = ["localhost", "127.0.0.2", "[::1]", "127.example.com", "10.0.0.1"];
  expect(hosts.filter((host) => isLoopback(new URL(`https://${host}`)))).toEqual(hosts.slice(0, 3));
});
