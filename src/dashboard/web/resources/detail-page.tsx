import { lazy, Suspense, useState, type ReactNode } from "react";
import { Link } from "wouter";
import type { KubeObject } from "../../../kube/types.ts";
import type { KindInfo, ObjectAddress } from "../../protocol.ts";
import { useFeed } from "../feeds.ts";
import { DeleteButton } from "../form/delete-button.tsx";
import { Events } from "../overview/parts.tsx";
import { paths } from "../paths.ts";
import { useQuery } from "../query.ts";
import { LinkButton } from "../ui/controls.tsx";
import { Dialog } from "../ui/dialog.tsx";
import { Badge, Empty, Notice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Legend } from "./fields.tsx";
import { ObjectView } from "./object-view.tsx";
import { QuickLookContext, type QuickLookTarget } from "./reference-link.tsx";
import { allKinds, useAllowedVerbs } from "./with-kind.tsx";
import { pluralOf } from "./words.ts";

const YamlView = lazy(() => import("./yaml-view.tsx"));

/** The object, or once it is deleted, how it last was. */
function useObject(address: ObjectAddress) {
  const { state, items } = useFeed("object", address);
  const [last, setLast] = useState<KubeObject>();
  const [current] = items;
  if (current && current !== last) setLast(current);
  return { state, object: current ?? last, isDeleted: state === "ready" && !current && !!last };
}

const deleted = (
  <Notice tone="warn" title="This object has been deleted">
    This is how it last was.
  </Notice>
);

export function DetailPage({ kind, address }: QuickLookTarget): ReactNode {
  const { namespace, name } = address;
  const { state, object, isDeleted } = useObject(address);
  const [look, setLook] = useState<QuickLookTarget>();
  const allows = useAllowedVerbs(kind);

  const trail = [allKinds, { label: pluralOf(kind), href: paths.list(kind.id) }];
  if (namespace) trail.push({ label: namespace, href: paths.list(kind.id, namespace) });
  const ownPage = kind.id === "pods" ? paths.pod(namespace ?? "", name) : kind.id === "nodes" && paths.node(name);
  const isLive = state === "ready" && object && !isDeleted;
  const actions = isLive && (
    <>
      {ownPage && <LinkButton label={kind.id === "pods" ? "Twin and logs" : "Usage and pods"} href={ownPage} />}
      {allows("update") && <LinkButton label="Edit" href={paths.edit(address)} />}
      {allows("delete") && <DeleteButton address={address} uid={object.metadata.uid ?? ""} />}
    </>
  );
  const aside = (
    <>
      <code>{kind.kind}</code>
      {isLive && object.metadata.deletionTimestamp && <Badge tone="warn">Being deleted</Badge>}
    </>
  );
  return (
    <Page title={name} trail={trail} aside={aside} actions={actions}>
      <QuickLookContext value={setLook}>
        <WhenReady state={state}>
          {isDeleted && deleted}
          {object ? (
            <Views kind={kind} object={object} />
          ) : (
            <Card>
              <Empty title={`There is no such ${kind.kind}${namespace ? ` in ${namespace}` : ""}`}>
                <p>
                  It appears here if it is made. <Link href={paths.list(kind.id)}>See all {pluralOf(kind)}.</Link>
                </p>
              </Empty>
            </Card>
          )}
        </WhenReady>
        {look && <QuickLook key={paths.object(look.address)} {...look} onClose={() => setLook(undefined)} />}
      </QuickLookContext>
    </Page>
  );
}

const views = { "": "Fields", yaml: "YAML", events: "Events" };

function Views({ kind, object }: { kind: KindInfo; object: KubeObject }): ReactNode {
  const [query, setQuery] = useQuery();
  const view = Object.keys(views).find((each) => each === query.view) ?? "";
  const { namespace, name } = object.metadata;
  // A kubelet's events give its node's name in place of the UID.
  const uid = kind.id === "nodes" ? undefined : object.metadata.uid;
  const withUnset = !!query.unset;
  return (
    <>
      <div className="row view-bar">
        <div className="view-choice" role="group" aria-label="View">
          {Object.entries(views).map(([each, label]) => (
            <button key={each} type="button" aria-pressed={each === view} onClick={() => setQuery({ view: each })}>
              {label}
            </button>
          ))}
        </div>
        {view === "" && (
          <>
            <Legend />
            <label className="row tick">
              <input type="checkbox" checked={withUnset} onChange={() => setQuery({ unset: withUnset ? "" : "1" })} />
              Show unset fields
            </label>
          </>
        )}
      </div>
      {view === "" && <ObjectView kind={kind} object={object} withUnset={withUnset} />}
      {view === "yaml" && (
        <Suspense>
          <YamlView object={object} isSecret={kind.id === "secrets"} />
        </Suspense>
      )}
      {view === "events" && <Events about={{ kind: kind.kind, namespace, name, uid }} />}
    </>
  );
}

function QuickLook({ kind, address, onClose }: QuickLookTarget & { onClose: () => void }): ReactNode {
  const { state, object, isDeleted } = useObject(address);
  const open = <LinkButton label="Open" variant="primary" href={paths.object(address)} onClick={onClose} />;
  return (
    <Dialog title={`${kind.kind} ${address.name}`} onClose={onClose} actions={open}>
      <div className="stack quick-look">
        <WhenReady state={state}>
          {isDeleted && deleted}
          <Legend />
          {object && <ObjectView kind={kind} object={object} />}
        </WhenReady>
      </div>
    </Dialog>
  );
}
