import { useEffect, useId, useRef, type ReactNode } from "react";
import { Button } from "./controls.tsx";

interface DialogProps {
  readonly title: string;
  readonly onClose: () => void;
  readonly actions?: ReactNode;
  readonly children: ReactNode;
}

/** Open for as long as it is rendered. The browser keeps the focus inside, and gives it back. */
export function Dialog({ title, onClose, actions, children }: DialogProps): ReactNode {
  const [ref, id] = [useRef<HTMLDialogElement>(null), useId()];
  useEffect(() => ref.current?.showModal(), [ref]);
  return (
    <dialog ref={ref} className="card" aria-labelledby={id} onClose={onClose}>
      <header className="card-head">
        <h2 id={id}>{title}</h2>
        <Button label="Close" variant="quiet" onClick={() => ref.current?.close()} />
      </header>
      <div className="card-body stack">{children}</div>
      {actions && <footer className="card-foot">{actions}</footer>}
    </dialog>
  );
}
