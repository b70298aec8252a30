import "./resources.css";
import type { ReactNode } from "react";
import { decodeName, paths } from "../paths.ts";
import { DetailPage } from "./detail-page.tsx";
import { ListPage } from "./list-page.tsx";
import { WithKind } from "./with-kind.tsx";

export { KindsPage } from "./kinds-page.tsx";

export function ListRoute({ params }: { params: { kind: string } }): ReactNode {
  return <WithKind id={params.kind}>{(kind) => <ListPage key={kind.id} kind={kind} />}</WithKind>;
}

export function DetailRoute({ params }: { params: { kind: string; namespace: string; name: string } }): ReactNode {
  return (
    <WithKind id={params.kind}>
      {(kind) => {
        const namespace = kind.namespaced && params.namespace !== "-" ? params.namespace : undefined;
        const address = { kind: kind.id, namespace, name: decodeName(params.name) };
        return <DetailPage key={paths.object(address)} kind={kind} address={address} />;
      }}
    </WithKind>
  );
}
