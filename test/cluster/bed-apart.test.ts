import { expectClustersApart, useApartBed } from "../support/apart.ts";
import { containerTest } from "../support/index.ts";

const apart = useApartBed();

containerTest("clusters that stand apart have DNS, one pod range and no route", () => expectClustersApart(apart));
