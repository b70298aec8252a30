import type { ReactNode } from "react";
import type { Problem } from "../../protocol.ts";
import { Notice, ProblemNotice } from "../ui/notices.tsx";
import type { Fault } from "./faults.ts";
import { pathText } from "./values.ts";

interface RefusalProps {
  readonly problem: Problem;
  readonly faults: readonly Fault[];
  /** Whether the fault stands beside a field that is on the screen. */
  readonly isBeside: (fault: Fault) => boolean;
}

export function Refusal({ problem, faults, isBeside }: RefusalProps): ReactNode {
  if (faults.length === 0) return <ProblemNotice problem={problem} />;
  const rest = faults.filter((fault) => !isBeside(fault));
  return (
    <Notice tone="bad" title="This cannot be saved yet">
      {rest.length < faults.length && <p>See the marked fields below.</p>}
      {rest.map(({ path, message }, index) => (
        <p key={index}>{path.length > 0 ? `${pathText(path)}: ${message}` : message}</p>
      ))}
    </Notice>
  );
}
