import { useState, type ReactNode } from "react";
import { useLocation } from "wouter";
import type { ObjectAddress, Problem } from "../../protocol.ts";
import { call, problemOf } from "../api.ts";
import { paths } from "../paths.ts";
import { Dialog } from "../ui/dialog.tsx";
import { ProblemNotice } from "../ui/notices.tsx";

interface DeleteProps {
  readonly address: ObjectAddress;
  readonly uid: string;
}

/** Asks first, and goes to the kind's list afterwards. */
export function DeleteButton({ address, uid }: DeleteProps): ReactNode {
  // Fixed when the question is asked, which spares an object that takes the name meanwhile.
  const [doomed, setDoomed] = useState<string>();
  return (
    <>
      <button type="button" className="button danger" onClick={() => setDoomed(uid)}>
        Delete
      </button>
      {doomed && <Confirmation address={address} uid={doomed} onClose={() => setDoomed(undefined)} />}
    </>
  );
}

function Confirmation({ address, uid, onClose }: DeleteProps & { onClose: () => void }): ReactNode {
  const [, navigate] = useLocation();
  const [state, setState] = useState<"asking" | "deleting" | Problem>("asking");
  const remove = (): void => {
    setState("deleting");
    call("delete", { ...address, uid }).then(
      () => navigate(paths.list(address.kind, address.namespace)),
      (error: unknown) => setState(problemOf(error)),
    );
  };
  const actions = (
    <>
      <button type="button" className="button" onClick={onClose}>
        Cancel
      </button>
      <button type="button" className="button primary danger" disabled={state === "deleting"} onClick={remove}>
        Delete
      </button>
    </>
  );
  return (
    <Dialog title={`Delete ${address.name}?`} onClose={onClose} actions={actions}>
      <p>
        This deletes <code>{`${address.kind}/${address.name}`}</code>
        {address.namespace && ` in ${address.namespace}`}, and whatever it owns. It cannot be undone.
      </p>
      {typeof state === "object" && <ProblemNotice problem={state} />}
    </Dialog>
  );
}
