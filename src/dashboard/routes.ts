import { createObject, deleteObject, readObject, updateObject } from "./objects.ts";
import { readLog } from "./overview/logs.ts";
import type { Route } from "./route.ts";

export const readingRoutes = new Map<string, Route>([
  ["ping", () => Promise.resolve({})],
  ["read", readObject],
  ["log", readLog],
]);

export const writingRoutes = new Map<string, Route>([
  ["create", createObject],
  ["update", updateObject],
  ["delete", deleteObject],
]);
