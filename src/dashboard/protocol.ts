// What the page and its server say to each other. The page imports this too, so it holds types alone.
import type { KubeObject } from "../kube/types.ts";
import type { OverviewTopics } from "./overview/views.ts";
import type { KindSchema, ListRow, ListScope } from "./schemas/types.ts";

/** A kind as URLs name it: `pods`, or `quotas.offloading.liqo.io`. */
export type KindId = string;

export interface ObjectAddress {
  readonly kind: KindId;
  readonly namespace?: string | undefined;
  readonly name: string;
}

export interface Problem {
  /** The API server's HTTP code, or 0 if it gave no answer. */
  readonly code: number;
  readonly message: string;
  readonly causes?: readonly { readonly field?: string; readonly message?: string }[];
}

/** The dashboard's connection to the cluster. */
export interface ConnectionStatus {
  readonly context: string;
  readonly server: string;
  readonly namespace: string | undefined;
  readonly readOnly: boolean;
  /** Why the cluster cannot be reached. */
  readonly lost?: string | undefined;
}

export interface KindInfo {
  readonly id: KindId;
  readonly apiVersion: string;
  readonly group: string;
  readonly kind: string;
  readonly plural: string;
  readonly singular: string;
  readonly shortNames: readonly string[];
  readonly namespaced: boolean;
  readonly verbs: readonly string[];
}

/** A feed is a set of values by key, which the server keeps current. Each topic has its parameters and its value. */
export interface Topics extends OverviewTopics {
  situation: [object, ConnectionStatus];
  kinds: [object, KindInfo];
  names: [{ kinds: readonly KindId[] }, ObjectAddress];
  /** One value. */
  schema: [{ readonly kind: KindId }, KindSchema];
  list: [ListScope, ListRow];
  /** One value, or none if there is no such object. */
  object: [ObjectAddress, KubeObject];
}

export type Topic = keyof Topics;

export type PageMessage =
  { readonly open: number; readonly topic: Topic; readonly parameters: object } | { readonly close: number };

export interface FeedMessage {
  readonly feed: number;
  readonly state: "loading" | "ready" | Problem;
  readonly put: readonly (readonly [key: string, value: unknown])[];
  readonly drop: readonly string[];
}
