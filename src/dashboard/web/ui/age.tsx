import { useSyncExternalStore, type ReactNode } from "react";
import { ageText } from "./age-text.ts";

const listeners = new Set<() => void>();
setInterval(() => listeners.forEach((listener) => listener()), 1000);

function onTick(listener: () => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** How long ago that was, kept current. */
export function Age({ since }: { since: string | undefined }): ReactNode {
  const text = useSyncExternalStore(onTick, () => ageText(Date.now() - Date.parse(since ?? "")));
  if (!since || !text) return null;
  return (
    <time dateTime={since} title={since}>
      {text}
    </time>
  );
}
