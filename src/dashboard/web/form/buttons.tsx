import type { ReactNode } from "react";

const strokes = { add: "M8 3v10M3 8h10", remove: "M4 4l8 8M12 4l-8 8", up: "M4 10l4-4 4 4", down: "M4 6l4 4 4-4" };

interface SmallButtonProps {
  readonly icon: keyof typeof strokes;
  readonly label: string;
  readonly onClick: () => void;
}

export function SmallButton({ icon, label, onClick }: SmallButtonProps): ReactNode {
  return (
    <button
      type="button"
      className={icon === "add" ? "button small" : "button quiet"}
      aria-label={label}
      onClick={({ currentTarget }) => {
        // The focus moves first, or it would be lost with the removed button.
        if (icon === "remove") currentTarget.closest<HTMLElement>(".form-field.nesting")?.focus();
        onClick();
      }}
    >
      <svg viewBox="0 0 16 16" width="14" height="14" aria-hidden="true">
        <path d={strokes[icon]} fill="none" stroke="currentColor" strokeWidth="1.7" strokeLinecap="round" />
      </svg>
      {icon === "add" && "Add"}
    </button>
  );
}
