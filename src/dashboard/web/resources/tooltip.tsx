import { useEffect, useId, useRef, useState, type CSSProperties, type ReactNode } from "react";

const widest = 380;

function beside({ right, top, bottom }: DOMRect): CSSProperties {
  const maxWidth = Math.min(widest, innerWidth - 16);
  const isBelow = bottom < innerHeight * 0.65;
  return {
    maxWidth,
    maxHeight: (isBelow ? innerHeight - bottom : top) - 8,
    // It starts at the name's end, which leaves the names below within reach.
    left: Math.max(8, Math.min(right - 12, innerWidth - maxWidth - 8)),
    ...(isBelow ? { top: bottom } : { bottom: innerHeight - top }),
  };
}

/** Shows its text on hover and on focus, until Escape. It is placed on the window, so that nothing clips it. */
export function Tooltip({ text, children }: { text: string | undefined; children: ReactNode }): ReactNode {
  const [id, anchor] = [useId(), useRef<HTMLSpanElement>(null)];
  const [place, setPlace] = useState<CSSProperties>();
  const show = (): void => setPlace(anchor.current ? beside(anchor.current.getBoundingClientRect()) : undefined);
  const hide = (): void => setPlace(undefined);
  const isShown = !!place;
  useEffect(() => {
    if (!isShown) return;
    const life = new AbortController();
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== "Escape") return;
      // Or a dialog around it would close too.
      event.preventDefault();
      hide();
    };
    addEventListener("keydown", onKey, { signal: life.signal });
    addEventListener("scroll", show, { signal: life.signal, capture: true });
    return () => life.abort();
  }, [isShown]);

  if (!text) return <span>{children}</span>;
  return (
    <span onMouseEnter={show} onMouseLeave={hide}>
      <span ref={anchor} className="described" tabIndex={0} aria-describedby={id} onFocus={show} onBlur={hide}>
        {children}
      </span>
      <span id={id} role="tooltip" className="field-tip" hidden={!place} style={place}>
        {text}
      </span>
    </span>
  );
}
