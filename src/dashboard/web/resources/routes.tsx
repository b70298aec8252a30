import "./resources.css";
import type { ReactNode } from "react";
import { paths } from "../paths.ts";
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
        const address = { kind: kind.id, namespace, name: unescaped(params.name) };
        return <DetailPage key={paths.object(address)} kind={kind} address={address} />;
      }}
    </WithKind>
  );
}

/** The router leaves reserved characters escaped, such as the colon in `system:node`. */
function unescaped(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
