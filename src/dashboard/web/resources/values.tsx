import { useState, type ReactNode } from "react";
import type { Metadata, Secret } from "../../../kube/types.ts";
import { call, problemOf } from "../api.ts";
import { Age } from "../ui/age.tsx";
import { Button } from "../ui/controls.tsx";
import { Badge } from "../ui/notices.tsx";
import type { Condition } from "./entries.ts";
import { toneOfCondition } from "./words.ts";

const longestText = 400;

export function Scalar({ value }: { value: unknown }): ReactNode {
  const [isWhole, setWhole] = useState(false);
  if (value === undefined) return <span className="muted">not set</span>;
  if (value === "") return <span className="muted">empty</span>;
  if (typeof value !== "string") return <span className="mono">{JSON.stringify(value)}</span>;
  if (/^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(value) && Date.parse(value) <= Date.now())
    return (
      <>
        {value}{" "}
        <span className="muted">
          · <Age since={value} /> ago
        </span>
      </>
    );
  return (
    <>
      <span className={value.includes("\n") ? "field-text mono" : "field-text"}>
        {isWhole || value.length <= longestText ? value : `${value.slice(0, longestText)}…`}
      </span>
      {value.length > longestText && (
        <Button
          label={isWhole ? "Show less" : `Show all ${value.length.toLocaleString("en")} characters`}
          variant="quiet"
          onClick={() => setWhole(!isWhole)}
        />
      )}
    </>
  );
}

export function Conditions({ conditions }: { conditions: Condition[] }): ReactNode {
  return (
    <ul className="condition-list" aria-label="Conditions">
      {conditions.map(({ type, status, reason, message, since }, at) => (
        <li key={at}>
          <div className="row">
            <strong>{type}</strong>
            <Badge tone={toneOfCondition(type, status)}>{status}</Badge>
            {reason && <span className="muted">{reason}</span>}
            {since && (
              <span className="muted since">
                for <Age since={since} />
              </span>
            )}
          </div>
          {message && <Scalar value={message} />}
        </li>
      ))}
    </ul>
  );
}

/** The page has none of a Secret's values until its user asks for one. */
export function SecretValue({ metadata, name }: { metadata: Metadata; name: string }): ReactNode {
  const [shown, setShown] = useState<{ text?: string; note?: string }>({});
  const reveal = (): void => {
    call<Secret>("read", { kind: "secrets", namespace: metadata.namespace, name: metadata.name }).then(
      ({ data }) => setShown(decoded(data?.[name] ?? "")),
      (error: unknown) => setShown({ note: problemOf(error).message }),
    );
  };
  const isHidden = shown.text === undefined;
  const verb = isHidden ? "Show" : "Hide";
  return (
    <>
      {isHidden ? <span className="muted">hidden</span> : <Scalar value={shown.text} />}{" "}
      <Button label={verb} aria-label={`${verb} ${name}`} onClick={isHidden ? reveal : () => setShown({})} />
      <div role="status" className="muted">
        {shown.note}
      </div>
    </>
  );
}

function decoded(base64: string): { text: string; note?: string } {
  try {
    const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
    return { text: new TextDecoder("utf-8", { fatal: true }).decode(bytes) };
  } catch {
    return { text: base64, note: "It is not text, so this is its base64." };
  }
}
