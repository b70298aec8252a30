import { createObject, deleteObject, readObject, updateObject } from "./objects.ts";
import type { Route } from "./route.ts";

export const readingRoutes = new Map<string, Route>([["read", readObject]]);

export const writingRoutes = new Map<string, Route>([
  ["create", createObject],
  ["update", updateObject],
  ["delete", deleteObject],
]);
