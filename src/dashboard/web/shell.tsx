import "./shell/shell.css";
import { Suspense, useEffect, useRef, useState, type ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { useClusterConnection } from "./feeds.ts";
import { paths } from "./paths.ts";
import { Banner } from "./shell/banner.tsx";
import { Boundary } from "./shell/boundary.tsx";
import { Icon } from "./shell/icons.tsx";
import { Menu } from "./shell/menu.tsx";
import { Search } from "./shell/search.tsx";
import { ThemeSwitch } from "./shell/theme.tsx";
import { Loading } from "./ui/notices.tsx";

/** What is around every page. */
export function Shell({ children }: { children: ReactNode }): ReactNode {
  const connection = useClusterConnection();
  const [path] = useLocation();
  const [main, fold] = [useRef<HTMLElement>(null), useRef<HTMLButtonElement>(null)];
  // In a narrow window the menu covers the page, until another page is chosen.
  const [unfoldedAt, setUnfoldedAt] = useState<string>();
  const isUnfolded = unfoldedAt === path;

  const shown = useRef(path);
  useEffect(() => {
    if (shown.current === path) return;
    shown.current = path;
    setUnfoldedAt(undefined);
    scrollTo(0, 0);
    // As after a real page load, the next Tab leads into the new page, unless that has placed the focus itself.
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
  }, [path, main]);

  return (
    <div
      className={isUnfolded ? "shell unfolded" : "shell"}
      onKeyDown={({ key }) => {
        if (key !== "Escape" || !isUnfolded) return;
        setUnfoldedAt(undefined);
        fold.current?.focus();
      }}
    >
      <a
        href="#main"
        className="shell-skip button primary"
        onClick={(event) => {
          event.preventDefault();
          main.current?.focus();
        }}
      >
        Skip to content
      </a>
      <header className="shell-top">
        <button
          ref={fold}
          type="button"
          className="shell-fold button quiet"
          aria-label="Menu"
          aria-expanded={isUnfolded}
          onClick={() => setUnfoldedAt(isUnfolded ? undefined : path)}
        >
          <Icon name="menu" />
        </button>
        <Link href={paths.overview} className="shell-brand" aria-label="twinlet">
          <img src="/assets/logo.svg" alt="" width={24} height={24} />
          <span>twinlet</span>
        </Link>
        {connection && (
          <div className="shell-context" title={`Context ${connection.context}, at ${connection.server}`}>
            <strong>{connection.context}</strong> <span>{connection.server}</span>
          </div>
        )}
        {connection?.readOnly && (
          <div className="shell-locked" title="Started with --read-only">
            <Icon name="lock" />
            Read-only
          </div>
        )}
        <Search />
      </header>
      <div className="shell-side">
        <div>
          <Menu onChoice={() => setUnfoldedAt(undefined)} />
          <ThemeSwitch />
        </div>
      </div>
      <main id="main" ref={main} tabIndex={-1}>
        <Banner lost={connection?.lost} />
        <Boundary key={path}>
          <Suspense fallback={<Loading />}>{children}</Suspense>
        </Boundary>
      </main>
    </div>
  );
}
