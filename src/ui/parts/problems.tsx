import type { VNode } from "preact";
import type { Problem } from "../../server/schemas/apps.ts";

export function Problems({ of }: { readonly of: readonly Problem[] }): VNode {
  return (
    <ul class="problems">
      {of.map((problem, index) => (
        <li key={index} class={problem.severity === "error" ? "bad" : "warn"}>
          <div class="row">
            <span class="tag">{problem.severity}</span>
            <code>{`${problem.file}:${problem.line}:${problem.column}`}</code>
            <span class="faint">{problem.rule}</span>
          </div>
          <p>{problem.message}</p>
          <SourceLine {...problem} />
        </li>
      ))}
    </ul>
  );
}

function SourceLine({ excerpt, line, column }: Problem): VNode | null {
  if (!excerpt) return null;
  const start = Math.max(0, column - 1);
  const word = /^[^\s,}\]]*/.exec(excerpt.slice(start))?.[0] ?? "";
  return (
    <pre class="source">
      <span class="gutter">{line}</span>
      <span>
        {excerpt.slice(0, start)}
        <mark>{word}</mark>
        {excerpt.slice(start + word.length)}
      </span>
    </pre>
  );
}
