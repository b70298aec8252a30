import type { ComponentProps, ReactNode } from "react";
import { Link } from "wouter";

interface Labelled {
  readonly label: string;
  /** Classes besides "button", such as "primary" or "quiet". */
  readonly variant?: string;
}

const classOf = (variant?: string): string => (variant ? `button ${variant}` : "button");

export function Button({ label, variant, ...attributes }: Labelled & ComponentProps<"button">): ReactNode {
  return (
    <button type="button" className={classOf(variant)} {...attributes}>
      {label}
    </button>
  );
}

export function LinkButton({ label, variant, ...link }: Labelled & { href: string; onClick?: () => void }): ReactNode {
  return (
    <Link className={classOf(variant)} {...link}>
      {label}
    </Link>
  );
}

interface InputProps {
  readonly label: string;
  readonly value: string;
  readonly onChange: (value: string) => void;
}

export function Filter({ label, hint = label, value, onChange }: InputProps & { hint?: string }): ReactNode {
  const attributes = { "aria-label": label, placeholder: hint, value };
  return <input type="search" className="input" {...attributes} onChange={({ target }) => onChange(target.value)} />;
}

/** With `none`, the first option has that text and an empty value. */
export function Select({ label, value, onChange, none, options }: InputProps & { none?: string; options: string[] }) {
  return (
    <select className="input" aria-label={label} value={value} onChange={({ target }) => onChange(target.value)}>
      {none && <option value="">{none}</option>}
      {options.map((option) => (
        <option key={option}>{option}</option>
      ))}
    </select>
  );
}
