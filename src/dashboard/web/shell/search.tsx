import { useEffect, useId, useMemo, useRef, useState, type KeyboardEvent, type ReactNode } from "react";
import { useLocation } from "wouter";
import { useFeed } from "../feeds.ts";
import { Icon } from "./icons.tsx";
import { ownLabels } from "./menu-entries.ts";
import { entriesOf, find, type Entry } from "./search-index.ts";

const mostShown = 30;

function opensSearch({ key, ctrlKey, metaKey, altKey, target }: globalThis.KeyboardEvent): boolean {
  if (altKey || document.querySelector("dialog[open]")) return false;
  if (ctrlKey || metaKey) return key === "k";
  return key === "/" && !(target instanceof Element && target.closest("input, textarea, select"));
}

export function Search(): ReactNode {
  // Names are watched from the first search on, so that they cost nothing before and are at hand after.
  const [phase, setPhase] = useState<"unused" | "open" | "closed">("unused");
  const { items: kinds } = useFeed("kinds", {});
  const searched = kinds.map(({ id }) => id).filter((id) => id === "pods" || id === "nodes" || ownLabels.has(id));
  const names = useFeed("names", phase === "unused" || kinds.length === 0 ? undefined : { kinds: searched.sort() });
  const isOpen = phase === "open";
  const entries = useMemo(() => isOpen && entriesOf(kinds, names.items), [isOpen, kinds, names.items]);
  useEffect(() => {
    const onKey = (event: globalThis.KeyboardEvent): void => {
      if (!opensSearch(event)) return;
      event.preventDefault();
      setPhase("open");
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
  const { state } = names;
  const note = state === "ready" ? undefined : state === "loading" ? "Still reading names…" : state.message;
  return (
    <>
      <button type="button" className="shell-search" aria-keyshortcuts="/ Control+K" onClick={() => setPhase("open")}>
        <Icon name="search" />
        <span>Search</span>
        <kbd aria-hidden="true">/</kbd>
      </button>
      {entries && <Finder entries={entries} note={note} onClose={() => setPhase("closed")} />}
    </>
  );
}

interface FinderProps {
  readonly entries: readonly Entry[];
  /** Why some names may be missing. */
  readonly note: string | undefined;
  readonly onClose: () => void;
}

function Finder({ entries, note, onClose }: FinderProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const [, navigate] = useLocation();
  const [query, setQuery] = useState("");
  // By address, so that the choice stays put while objects come and go.
  const [chosen, choose] = useState<string>();
  const found = useMemo(() => find(entries, query), [entries, query]);
  const shown = found.slice(0, mostShown);
  const at = Math.max(
    shown.findIndex(({ href }) => href === chosen),
    0,
  );
  useEffect(() => dialog.current?.showModal(), []);
  useEffect(() => {
    document.getElementById(`${id}-${at}`)?.scrollIntoView({ block: "nearest" });
  }, [id, at, query]);

  const close = (): void => {
    dialog.current?.close();
    onClose();
  };
  const go = ({ href }: Entry): void => {
    close();
    navigate(href);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const { key, nativeEvent } = event;
    if (nativeEvent.isComposing) return;
    if (key === "Escape") close();
    else if (key === "Enter" && shown[at]) go(shown[at]);
    else if (key === "ArrowDown") choose(shown[(at + 1) % shown.length]?.href);
    else if (key === "ArrowUp") choose(shown.at(at - 1)?.href);
    else return;
    event.preventDefault();
  };

  return (
    <dialog
      ref={dialog}
      className="card shell-finder"
      aria-label="Search"
      onClose={onClose}
      onClick={({ target }) => target === dialog.current && close()}
    >
      <div className="shell-finder-field">
        <Icon name="search" />
        <input
          role="combobox"
          aria-label="Search"
          aria-autocomplete="list"
          aria-expanded={shown.length > 0}
          aria-controls={id}
          aria-activedescendant={shown[at] && `${id}-${at}`}
          placeholder="Pods, nodes, kinds and pages"
          autoComplete="off"
          spellCheck={false}
          value={query}
          onChange={({ target }) => {
            setQuery(target.value);
            choose(undefined);
          }}
          onKeyDown={onKeyDown}
        />
      </div>
      <ul id={id} role="listbox" aria-label="Results" hidden={shown.length === 0}>
        {shown.map((each, index) => (
          <li key={each.href} id={`${id}-${index}`} role="option" aria-selected={index === at} onClick={() => go(each)}>
            <strong>{each.label}</strong> <span>{each.detail}</span> <small>{each.type}</small>
          </li>
        ))}
      </ul>
      <footer>
        <span role="status">{note ?? tally(found.length)}</span>
        <span aria-hidden="true">
          <kbd>↑</kbd> <kbd>↓</kbd> choose <kbd>Enter</kbd> open <kbd>Esc</kbd> close
        </span>
      </footer>
    </dialog>
  );
}

function tally(count: number): string {
  if (count > mostShown) return `The first ${mostShown} of ${count.toLocaleString("en")} matches`;
  return count === 0 ? "Nothing matches" : count === 1 ? "1 match" : `${count} matches`;
}
