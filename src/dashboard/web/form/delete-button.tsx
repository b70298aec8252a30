import { useState, type ReactNode } from "react";
import { useLocation } from "wouter";
import type { ObjectAddress, Problem } from "../../protocol.ts";
import { call, problemOf } from "../api.ts";
import { paths } from "../paths.ts";
import { Button } from "../ui/controls.tsx";
import { Dialog } from "../ui/dialog.tsx";
import { ProblemNotice } from "../ui/notices.tsx";

interface DeleteProps {
  readonly address: ObjectAddress;
  readonly uid: string;
}

/** Asks first, and goes to the kind's list afterwards. */
export function DeleteButton({ address, uid }: DeleteProps): ReactNode {
  // The UID is fixed when the dialog opens, so that a new object with the same name is not deleted.
  const [uidToDelete, setUidToDelete] = useState<string>();
  return (
    <>
      <Button label="Delete" variant="danger" onClick={() => setUidToDelete(uid)} />
      {uidToDelete && <Confirmation address={address} uid={uidToDelete} onClose={() => setUidToDelete(undefined)} />}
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
      <Button label="Cancel" onClick={onClose} />
      <Button label="Delete" variant="primary danger" disabled={state === "deleting"} onClick={remove} />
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
