import { useState, type ReactNode } from "react";
import { Link } from "wouter";
import type { Overview, Stuck } from "../../overview/views.ts";
import { pageOf, paths } from "../paths.ts";
import { Button } from "../ui/controls.tsx";
import { Badge } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";
import { counted, Entry } from "./parts.tsx";

const shownAtFirst = 5;

function Group({ stuck: { kind, tone, reason, message, since, count, objects } }: { stuck: Stuck }): ReactNode {
  const [first] = objects;
  const all = kind === "Pod" ? paths.pods({ namespace: first?.namespace, q: reason }) : paths.list(first?.kind ?? "");
  const title = (
    <>
      <Badge tone={tone}>{reason}</Badge>
      <span className="muted">{count > 1 ? counted(count, kind) : kind}</span>
      {objects.map((each) => (
        <Link key={pageOf(each)} href={pageOf(each)}>
          {each.namespace ? `${each.namespace}/${each.name}` : each.name}
        </Link>
      ))}
      {count > objects.length && <Link href={all}>and {count - objects.length} more</Link>}
    </>
  );
  return (
    <Entry title={title} since={since}>
      {message}
    </Entry>
  );
}

export function StuckList({ overview: { stuck, moreStuck, podScope, missing } }: { overview: Overview }): ReactNode {
  const [isOpen, setOpen] = useState(false);
  if (stuck.length === 0) {
    const isWhole = podScope === "all" && missing.length === 0;
    const partly = podScope === "loading" ? "Reading the pods…" : "Nothing that you may read is stuck";
    return (
      <div role="status">
        <Badge tone={isWhole ? "good" : "plain"}>{isWhole ? "Nothing is stuck" : partly}</Badge>
      </div>
    );
  }
  const toggle = stuck.length > shownAtFirst && (
    <Button
      label={isOpen ? "Show fewer" : `Show ${stuck.length - shownAtFirst} more`}
      variant="quiet"
      aria-expanded={isOpen}
      onClick={() => setOpen(!isOpen)}
    />
  );
  return (
    <Card title="Needs attention" actions={toggle} flush>
      <ul className="entries" aria-label="Needs attention">
        {(isOpen ? stuck : stuck.slice(0, shownAtFirst)).map((each) => (
          <Group key={each.key} stuck={each} />
        ))}
        {isOpen && moreStuck > 0 && <li className="muted">{moreStuck} more are not shown.</li>}
      </ul>
    </Card>
  );
}
