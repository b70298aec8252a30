import "./form.css";
import { useEffect, useState, type ReactNode } from "react";
import { useParams, useSearchParams } from "wouter";
import type { KindInfo, ObjectAddress, Problem } from "../../protocol.ts";
import type { KindSchema } from "../../schemas/types.ts";
import { problemOf } from "../api.ts";
import { useClusterConnection, useFeed } from "../feeds.ts";
import { decodeName, paths } from "../paths.ts";
import { Button } from "../ui/controls.tsx";
import { Empty, Loading, Notice, ProblemNotice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { bodySchema, metadataSchema } from "./form-schema.ts";
import { read, type Stored } from "./saving.ts";
import { sliceBody, sliceKind } from "./slices.ts";
import { hasRoundedNumber } from "./values.ts";
import { Wizard, type WizardProps } from "./wizard.tsx";

/** Creates an object, or edits the one that the address names. */
export default function FormPage(): ReactNode {
  const { kind = "", namespace, name } = useParams<{ kind?: string; namespace?: string; name?: string }>();
  const [query] = useSearchParams();
  const target = {
    id: kind,
    name: name && decodeName(name),
    namespace: (namespace ?? query.get("namespace"))?.replace(/^-$/, "") || undefined,
  };
  return <Editor key={JSON.stringify(target)} {...target} />;
}

interface FormSetup extends Pick<WizardProps, "kind" | "schemas"> {
  readonly notice: string | undefined;
}

function formSetupOf(
  kind: KindInfo,
  { schema, notice }: KindSchema,
  kinds: readonly KindInfo[],
  isNew: boolean,
): FormSetup {
  if (!schema || notice) return { kind, schemas: undefined, notice };
  const body = bodySchema(kind, schema, kinds);
  const schemas = {
    Basics: metadataSchema(kind, kinds, isNew),
    Fields: kind.id === sliceKind ? sliceBody(body) : body,
  };
  return { kind, schemas, notice };
}

function Editor({ id, namespace, name }: { id: string; namespace?: string; name?: string }): ReactNode {
  const [kinds, described] = [useFeed("kinds", {}), useFeed("schema", { kind: id })];
  const connection = useClusterConnection();
  // Set only once, so that a feed that fails or changes later cannot discard what was typed.
  const [setup, setSetup] = useState<FormSetup>();
  const [found, [schema]] = [kinds.items.find((each) => each.id === id), described.items];
  if (!setup && found && schema && connection) setSetup(formSetupOf(found, schema, kinds.items, !name));

  const address = name ? { kind: id, namespace, name } : undefined;
  const cancelTo = address ? paths.object(address) : paths.list(id, namespace);
  const label = setup?.kind.kind ?? id;
  const trail = [
    { label: "Resources", href: paths.kinds },
    { label, href: paths.list(id, namespace) },
    ...(address ? [{ label: address.name, href: cancelTo }] : []),
  ];

  function content(): ReactNode {
    if (!setup) {
      const problem = [kinds.state, described.state].find((state) => typeof state === "object");
      return <WhenReady state={problem ?? "loading"}>{null}</WhenReady>;
    }
    const { kind, schemas, notice } = setup;
    if (connection?.readOnly)
      return (
        <Notice tone="plain" title="This dashboard is read-only">
          Start it without --read-only to make changes.
        </Notice>
      );
    if (!kind.verbs.includes(address ? "update" : "create"))
      return <Notice tone="plain" title={`A ${kind.kind} cannot be ${address ? "edited" : "created"}`} />;
    const props = { kind, schemas, cancelTo };
    const usual = id === sliceKind ? undefined : (connection?.namespace ?? "default");
    return (
      <>
        {notice && (
          <Notice tone="warn" title="This kind is edited as YAML">
            {notice}
          </Notice>
        )}
        {address ? (
          <Existing {...props} address={address} />
        ) : (
          <Wizard {...props} namespace={kind.namespaced ? (namespace ?? usual) : undefined} />
        )}
      </>
    );
  }

  return (
    <Page title={name ? `Edit ${name}` : `Create ${label}`} trail={trail}>
      {content()}
    </Page>
  );
}

function Existing({ address: { name, namespace }, ...props }: WizardProps & { address: ObjectAddress }): ReactNode {
  const { id } = props.kind;
  const [requests, setRequests] = useState(id === "secrets" ? 0 : 1);
  const [{ stored, problem }, setResult] = useState<{ stored?: Stored; problem?: Problem }>({});
  useEffect(() => {
    if (requests === 0) return;
    read(id, { name, namespace }).then(
      (stored) => setResult((before) => ({ stored: before.stored ?? stored })),
      (error: unknown) => setResult((before) => ({ ...before, problem: problemOf(error) })),
    );
  }, [id, name, namespace, requests]);
  const ask = (label: string): ReactNode => (
    <Button label={label} variant="primary" onClick={() => setRequests(requests + 1)} />
  );

  if (stored && hasRoundedNumber(stored))
    return (
      <Notice tone="warn" title="This object cannot be edited here">
        It holds a number so large that a browser would round it. Use <code>kubectl edit</code>.
      </Notice>
    );
  if (stored) return <Wizard {...props} stored={stored} />;
  if (problem)
    return (
      <>
        <ProblemNotice problem={problem} />
        <div>{ask("Try again")}</div>
      </>
    );
  if (requests > 0) return <Loading />;
  return (
    <Card>
      <Empty title="Editing a Secret shows its values">
        <div className="stack">
          They are not loaded until you ask.
          <div>{ask("Show values and edit")}</div>
        </div>
      </Empty>
    </Card>
  );
}
