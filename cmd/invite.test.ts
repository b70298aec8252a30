import { expect, test } from "vitest";
import { InputError } from "../src/util/errors.ts";
import { invite } from "./invite.ts";

test.for([
  ["", "missing required argument 'namespace'"],
  ["a B", '"B" is not a namespace name'],
  ["a kube-system", "kube-system is Kubernetes' own"],
  ["a --name a.b", "--name: "],
  ["a --server farm.test", "--server: it is not an API server's URL"],
  ["a --server https://me:password@farm.test", "--server: it is not an API server's URL"],
  ["a --duration 5m", "less than 10m"],
  ["a --revoke --duration 1h", "--revoke takes neither"],
])("invite %s is refused before any cluster is asked", async ([line, reason]) => {
  const outcome = invite.run(line.split(" ").filter(Boolean), AbortSignal.abort());
  await expect(outcome).rejects.toThrow(InputError);
  await expect(outcome).rejects.toThrow(reason);
});
