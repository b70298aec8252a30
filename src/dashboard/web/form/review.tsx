import type { ReactNode } from "react";
import { Button } from "../ui/controls.tsx";
import { Notice } from "../ui/notices.tsx";
import { changesBetween, merge, type Change } from "./changes.ts";
import { editable, type Draft, type Stored } from "./saving.ts";
import { pathText } from "./values.ts";
import { toYaml } from "./yaml-text.ts";

interface ChangesProps {
  readonly caption: string;
  readonly heads: readonly [string, string];
  readonly changes: readonly Change[];
}

function Changes({ caption, heads, changes }: ChangesProps): ReactNode {
  const cell = (value: unknown): ReactNode => (
    <td>{value === undefined ? <span className="muted">not set</span> : <pre>{toYaml(value).trimEnd()}</pre>}</td>
  );
  return (
    <table className="changes">
      <caption>{caption}</caption>
      <thead>
        <tr>
          {["Field", ...heads].map((head) => (
            <th key={head} scope="col">
              {head}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {changes.map(({ path, from, to }) => (
          <tr key={JSON.stringify(path)}>
            <th scope="row" className="mono">
              {pathText(path)}
            </th>
            {cell(from)}
            {cell(to)}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function Review({ base, draft }: { base: Stored | undefined; draft: Draft }): ReactNode {
  if (!base) return <pre className="preview">{toYaml(draft)}</pre>;
  const changes = changesBetween(editable(base), draft);
  if (changes.length === 0) return <p className="muted">Nothing has been changed.</p>;
  return <Changes caption="Your changes" heads={["Now", "After saving"]} changes={changes} />;
}

interface ConflictProps {
  readonly base: Stored;
  readonly draft: Draft;
  readonly latest: Stored;
  readonly onMerge: (draft: Draft) => void;
}

export function Conflict({ base, draft, latest, onMerge }: ConflictProps): ReactNode {
  const [was, theirs] = [editable(base), editable(latest)];
  const { clashes } = merge(was, draft, theirs, "mine");
  const button = (winner: "mine" | "theirs", label: string): ReactNode => (
    <Button label={label} onClick={() => onMerge(merge(was, draft, theirs, winner).value as Draft)} />
  );
  const action = latest.metadata.uid === base.metadata.uid ? "changed" : "deleted and recreated";
  return (
    <>
      <Notice tone="bad" title={`Someone else has ${action} this object`}>
        Nothing was saved. Merge your changes with theirs, and review the result.
      </Notice>
      <Changes caption="Their changes" heads={["Before", "Now"]} changes={changesBetween(was, theirs)} />
      {clashes.length > 0 && <Changes caption="Changed by both" heads={["Theirs", "Yours"]} changes={clashes} />}
      <div className="row">
        {button("mine", clashes.length > 0 ? "Merge, and keep mine" : "Merge")}
        {clashes.length > 0 && button("theirs", "Merge, and keep theirs")}
      </div>
    </>
  );
}
