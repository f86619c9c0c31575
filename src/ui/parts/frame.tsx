import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { setQuery, useQuery } from "../data/route.ts";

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

export type Column<Row> = readonly [head: string, cell: (row: Row) => ComponentChildren, className?: string];

interface TableProps<Row> {
  readonly columns: readonly Column<Row>[];
  readonly rows: readonly Row[];
  keyOf(row: Row): string;
}

export function Table<Row>({ columns, rows, keyOf }: TableProps<Row>): VNode {
  const cellsOf = (row: Row): VNode[] =>
    columns.map(([head, cell, className]) => (
      <td key={head} class={className}>
        {cell(row)}
      </td>
    ));
  return (
    <div class="scrolls">
      <table>
        <thead>
          <tr>
            {columns.map(([head]) => (
              <th key={head}>{head}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>{cellsOf(row)}</tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

interface NameProps {
  readonly text: string;
  readonly href?: string;
  readonly note?: string;
}

export function Name({ text, href, note }: NameProps): VNode {
  return (
    <>
      <a class="name" href={href}>
        {text}
      </a>
      {note && <small>{note}</small>}
    </>
  );
}

/** Returns the text of the view's search field, which the URL holds. */
export function useSearch(): string {
  return useQuery("search") ?? "";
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
