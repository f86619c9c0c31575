import type { VNode } from "preact";
import { Icon } from "./icon.tsx";

const KEY = "millrace-theme";

export function applyTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(KEY) ?? "";
}

export function ThemeSwitch(): VNode {
  // Switching back follows the system again.
  const toggle = (): void => {
    const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
    if (localStorage.getItem(KEY) === other) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, other);
    applyTheme();
  };
  return (
    <button type="button" class="quiet" title="Light or dark" aria-label="Light or dark" onClick={toggle}>
      <Icon name="theme" />
    </button>
  );
}
