import type { ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Icon } from "./icons.tsx";
import { entryOf, ownKinds, pages } from "./menu-entries.ts";

export function Menu({ onChoice }: { onChoice: () => void }): ReactNode {
  const current = entryOf(useLocation()[0]);
  const served = new Set(useFeed("kinds", {}).items.map(({ id }) => id));
  const entry = (href: string, label: string, icon?: ReactNode): ReactNode => (
    <li key={href}>
      <Link href={href} aria-current={href === current ? "page" : undefined} onClick={onChoice}>
        {icon}
        {label}
      </Link>
    </li>
  );
  return (
    <nav aria-label="Main" className="shell-menu">
      <ul>{pages.map(({ href, label, icon }) => entry(href, label, <Icon name={icon} />))}</ul>
      {Object.entries(ownKinds).map(([heading, labels]) => {
        const present = Object.entries(labels).filter(([id]) => served.has(id));
        return (
          present.length > 0 && (
            <div key={heading}>
              <p>{heading}</p>
              <ul aria-label={heading}>{present.map(([id, label]) => entry(paths.list(id), label))}</ul>
            </div>
          )
        );
      })}
    </nav>
  );
}
