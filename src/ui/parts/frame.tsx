import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { route, setQuery } from "../data/route.ts";
import { useStore } from "../data/store.ts";

export const SECTIONS = { apps: "Apps", runs: "Runs", templates: "Templates", approvals: "Approvals" };

interface HeadingProps {
  readonly title: string;
  /** The section and namespace for the breadcrumbs. */
  readonly within?: readonly [section: keyof typeof SECTIONS, namespace: string];
  readonly beside?: ComponentChildren;
  /** The actions and filters. */
  readonly children?: ComponentChildren;
}

export function Heading({ title, within, beside, children }: HeadingProps): VNode {
  useEffect(() => {
    document.title = `${title} · millrace`;
    return () => void (document.title = "millrace");
  }, [title]);
  return (
    <header class="heading">
      <div>
        {within && (
          <p class="crumbs">
            <a href={`#/${within[0]}`}>{SECTIONS[within[0]]}</a> / {within[1]}
          </p>
        )}
        <div class="row">
          <h1>{title}</h1>
          {beside}
        </div>
      </div>
      <div class="row">{children}</div>
    </header>
  );
}

interface CardProps {
  readonly title: string;
  readonly aside?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Card({ title, aside, children }: CardProps): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <div class="row">{aside}</div>
      </header>
      {children}
    </section>
  );
}

export function Table({
  heads,
  children,
}: {
  readonly heads: readonly string[];
  readonly children: ComponentChildren;
}): VNode {
  return (
    <div class="scrolls">
      <table>
        <thead>
          <tr>
            {heads.map((head) => (
              <th key={head}>{head}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** Returns the text of the view's search field, which the URL holds. */
export function useSearch(): string {
  return useStore(route).query.get("search") ?? "";
}

export function Search({ label }: { readonly label: string }): VNode {
  return (
    <input
      type="search"
      aria-label={label}
      aria-keyshortcuts="/"
      placeholder={label}
      value={useSearch()}
      onInput={({ currentTarget }) => setQuery("search", currentTarget.value)}
    />
  );
}

export function matchesSearch(search: string, ...texts: readonly string[]): boolean {
  return texts.join(" ").toLowerCase().includes(search.trim().toLowerCase());
}
