import { createContext, use, type ReactNode } from "react";
import { Link } from "wouter";
import type { KindInfo, ObjectAddress } from "../../protocol.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Badge } from "../ui/notices.tsx";
import type { Target } from "./references.ts";

export interface QuickLookTarget {
  readonly kind: KindInfo;
  readonly address: ObjectAddress;
}

/** Opens the page's one pop-up. */
export const QuickLookContext = createContext<(look: QuickLookTarget) => void>(() => {});

/** A link that watches its target, and shows a warning while that is missing. */
export function ReferenceLink({ target }: { target: Target }): ReactNode {
  const { kind, kindName, namespace, name, uid, expected } = target;
  const address = kind && (namespace || !kind.namespaced) ? { kind: kind.id, namespace, name } : undefined;
  const { state, items } = useFeed("object", address);
  const look = use(QuickLookContext);
  const where = (
    <span className="muted">
      {kindName}
      {namespace && ` in ${namespace}`}
    </span>
  );
  const unlinked = (why: string): ReactNode =>
    expected ? (
      <span className="reference">
        {name} {where} <Badge tone="bad">{why}</Badge>
      </span>
    ) : (
      name
    );

  if (!kind) return unlinked("Missing kind");
  if (!address) return unlinked("No namespace given");
  const exists = items.some(({ metadata }) => !uid || metadata.uid === uid);
  if (state === "ready" && !exists) return unlinked("Missing");
  return (
    <span className="reference">
      <Link href={paths.object(address)}>{name}</Link> {where}
      {typeof state === "object" && (
        <span title={state.message}>
          <Badge tone="plain">{state.code === 403 ? "Not allowed to see" : "Not checked"}</Badge>
        </span>
      )}
      {exists && (
        <button
          type="button"
          className="peek"
          aria-label={`Quick look at ${name}`}
          title="Quick look"
          onClick={() => look({ kind, address })}
        >
          <svg viewBox="0 0 16 16" aria-hidden>
            <path d="M9.5 2.5h4v4m0-4L9 7m-2.5 6.5h-4v-4m0 4L7 9" />
          </svg>
        </button>
      )}
    </span>
  );
}
