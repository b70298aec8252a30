import { useEffect, type ReactNode } from "react";
import { Link } from "wouter";

interface PageProps {
  readonly title: string;
  /** The pages above this one. */
  readonly trail?: readonly { label: string; href: string }[];
  /** Beside the title, such as a Badge. */
  readonly aside?: ReactNode;
  readonly summary?: ReactNode;
  readonly actions?: ReactNode;
  readonly children?: ReactNode;
}

export function Page({ title, trail, aside, summary, actions, children }: PageProps): ReactNode {
  useEffect(() => void (document.title = `${title} · twinlet`), [title]);
  return (
    <div className="page">
      <header className="page-head">
        <div>
          {trail && (
            <nav aria-label="Breadcrumb" className="trail">
              {trail.map(({ label, href }) => (
                <Link key={href} href={href}>
                  {label}
                </Link>
              ))}
            </nav>
          )}
          <div className="row">
            <h1>{title}</h1>
            {aside}
          </div>
          {summary && <p className="muted">{summary}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

interface CardProps {
  readonly title?: ReactNode;
  readonly actions?: ReactNode;
  /** For a table or a list that reaches the card's edges. */
  readonly flush?: boolean;
  readonly children: ReactNode;
}

export function Card({ title, actions, flush, children }: CardProps): ReactNode {
  return (
    <section className="card">
      {title && (
        <header className="card-head">
          <h2>{title}</h2>
          {actions && <div className="row">{actions}</div>}
        </header>
      )}
      <div className={flush ? undefined : "card-body"}>{children}</div>
    </section>
  );
}
