import { useEffect, useLayoutEffect, useMemo, useRef, useState, type ReactNode } from "react";
import type { PodView } from "../../overview/views.ts";
import type { Problem } from "../../protocol.ts";
import { Failure, open } from "../api.ts";
import { useQuery } from "../query.ts";
import { Button, Select } from "../ui/controls.tsx";
import { Badge, Empty, ProblemNotice } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";
import { logText, mostLines, withText } from "./log-lines.ts";

type State = "Connecting" | "Live" | "Ended" | "Interrupted" | Problem;

interface Wanted {
  readonly namespace: string;
  readonly name: string;
  readonly container: string;
  readonly previous: boolean;
}

const paintMs = 100;

function useLog({ namespace, name, container, previous }: Wanted): { state: State; lines: readonly string[] } {
  const [log, setLog] = useState<ReturnType<typeof useLog>>({ state: "Connecting", lines: [] });
  useEffect(() => {
    const life = new AbortController();
    let latest: typeof log = { state: "Connecting", lines: [] };
    const set = (change: Partial<typeof log>): void => void (latest = { ...latest, ...change });
    // However fast a container writes, the page is painted only this often.
    const painting = setInterval(() => setLog(latest), paintMs);
    const read = async (): Promise<void> => {
      const { body } = await open("log", { namespace, name, container, previous }, life.signal);
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      set({ state: "Live" });
      for (let piece; (piece = await reader?.read())?.value;) set({ lines: withText(latest.lines, piece.value) });
      set({ state: "Ended" });
    };
    read().catch((error: unknown) => set({ state: error instanceof Failure ? error.problem : "Interrupted" }));
    return () => {
      clearInterval(painting);
      life.abort();
    };
  }, [namespace, name, container, previous]);
  return log;
}

function Output({ onRetry, ...wanted }: Wanted & { onRetry: () => void }): ReactNode {
  const { state, lines } = useLog(wanted);
  const text = useMemo(() => logText(lines), [lines]);
  const [box, isAtEnd] = [useRef<HTMLPreElement>(null), useRef(true)];
  useLayoutEffect(() => {
    if (isAtEnd.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [text, box, isAtEnd]);
  return (
    <>
      {typeof state === "object" ? (
        <div className="card-body">
          <ProblemNotice problem={state} />
        </div>
      ) : (
        <pre
          ref={box}
          className="log"
          role="region"
          aria-label={`Log of ${wanted.container}`}
          tabIndex={0}
          onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
            (isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24)
          }
        >
          {text || (state !== "Connecting" && <span className="muted">The container has written nothing.</span>)}
        </pre>
      )}
      <div className="log-foot row">
        <span role="status">
          {typeof state === "string" && (
            <Badge tone={state === "Live" ? "good" : state === "Interrupted" ? "warn" : "plain"}>{state}</Badge>
          )}
        </span>
        {lines.length >= mostLines && <span className="muted">Older lines are dropped.</span>}
        {state !== "Live" && state !== "Connecting" && <Button label="Read again" variant="quiet" onClick={onRetry} />}
      </div>
    </>
  );
}

export function Logs({ pod }: { pod: PodView }): ReactNode {
  const [query, setQuery] = useQuery();
  const [tries, setTries] = useState(0);
  const named = (wanted: string | undefined) => pod.containers.find(({ name }) => name === wanted);
  const container = named(query.container) ?? named(pod.usualContainer);
  if (!container) return null;
  const names = pod.containers.map(({ name }) => name);
  const previous = query.previous === "true";
  const actions = (
    <>
      <label className="row">
        <input
          type="checkbox"
          checked={previous}
          onChange={({ target }) => setQuery({ previous: target.checked ? "true" : "" })}
        />
        Previous run
      </label>
      <Select
        label="Container"
        options={names}
        value={container.name}
        onChange={(container) => setQuery({ container })}
      />
    </>
  );
  return (
    <Card title="Logs" actions={actions} flush>
      {!container.run ? (
        <Empty title="This container has not started">Its log appears here when it does.</Empty>
      ) : previous && container.restarts === 0 ? (
        <Empty title="This container has no previous run" />
      ) : (
        <Output
          key={[pod.uid, container.name, container.run, previous, tries].join()}
          {...{ namespace: pod.namespace, name: pod.name, container: container.name, previous }}
          onRetry={() => setTries(tries + 1)}
        />
      )}
    </Card>
  );
}
