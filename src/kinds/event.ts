import { permissions } from "../api/permissions.ts";
import { events } from "../kube/resources.ts";
import type { Event, KubeObject } from "../kube/types.ts";
import { homeEvent, isEarlyTokenMountFailure } from "../translate/event.ts";
import { defineKind, passes, type Policy, type ReflectedKind } from "./kind.ts";

export const event = defineKind({
  name: "event",
  resource: events,
  plural: "events",
  fromProvider: true,
  policies: ["DenyList", "AllowList"],
  permissions: [
    {
      side: "provider",
      name: "events",
      loss: "the provider's events do not come home",
      permissions: permissions("mapped", "list watch", "events"),
    },
  ],
  removed: [],
});

/** `subjectOf` finds the object at home whose twin an Event is about. `admit` may hold a copy back. */
export function eventKind(
  policy: Policy,
  subjectOf: (event: Event) => KubeObject | undefined,
  admit: (event: Event, copy: Event, current: Event | undefined) => boolean,
): ReflectedKind<Event> {
  return {
    wanted: (event) => passes(event, policy),
    twin: (event, context, current) => {
      const subject = subjectOf(event);
      if (!subject || isEarlyTokenMountFailure(event, subject, context)) return undefined;
      const copy = homeEvent(event, subject, context);
      return admit(event, copy, current) ? copy : undefined;
    },
    disposable: true,
  };
}
