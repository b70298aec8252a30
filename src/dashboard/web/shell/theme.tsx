import { useLayoutEffect, useState, type ReactNode } from "react";
import { Icon } from "./icons.tsx";

const themes = ["system", "light", "dark"] as const;

export function ThemeSwitch(): ReactNode {
  const [theme, setTheme] = useState(() => themes.find((each) => each === localStorage.getItem("theme")) ?? "system");
  useLayoutEffect(() => void (document.documentElement.dataset.theme = theme), [theme]);
  return (
    <div className="shell-themes" role="group" aria-label="Theme">
      {themes.map((each) => (
        <button
          key={each}
          type="button"
          title={`Use the ${each} theme`}
          aria-pressed={each === theme}
          onClick={() => {
            localStorage.setItem("theme", each);
            setTheme(each);
          }}
        >
          <Icon name={each} />
        </button>
      ))}
    </div>
  );
}
