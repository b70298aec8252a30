import { expect, test } from "vitest";
import { parseCidr } from "../../util/addresses.ts";
import { checkEndpoints } from "./tenant-network.ts";

const own = ["203.0.113.0/24", "2001:db8:1::/48"].map(parseCidr);
const check = (address, addressType = "IPv4") =>
  checkEndpoints({ addressType, endpoints: [{ addresses: ["192.0.2.1"] }, { addresses: [address] }] }, own);

test.for(["192.0.2.7", "2001:db8:2::1"])("an endpoint at %s is the tenant's business", (address) => {
  expect(() => check(address)).not.toThrow();
});

test.for(["203.0.113.9", "2001:db8:1::9", "127.0.0.1", "::1", "::ffff:203.0.113.9", "64:ff9b::cb00:7109"])(
  "%s is the provider's own",
  (address) => expect(() => check(address)).toThrow("one of the provider's own addresses"),
);

test.for(["203.0.113.009", "2001:db8:1::9%eth0", "", null, 7])("%j is no address", (address) => {
  expect(() => check(address)).toThrow("not an IP address in its usual form");
});

test("a name is refused", () => {
  expect(() => check("db.example.test", "FQDN")).toThrow("addressType: the provider takes no endpoints by name");
});
