import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { LogLine } from "../../server/schemas/streams.ts";
import { asRequestError, stream } from "../data/api.ts";
import type { ServerEvent } from "../data/events.ts";
import { plainLine } from "../data/format.ts";
import { Card } from "./frame.tsx";

export const LOG_QUERY = { follow: true, tail: 1000 };

const MAX_LINES = 3000;
const MAX_LINE = 4000;
const DRAW_MS = 80;
/** Matches the lines that Argo's executor logs around every command. */
const EXECUTOR_LINE = /^time=\S+ level=(?:info|debug) .* argo=true(?: |$)/i;

interface Shown {
  readonly lines: readonly VNode[];
  readonly total: number;
  readonly isDone?: boolean;
  readonly error?: string;
}

interface LogsProps {
  readonly title: string;
  readonly path: string;
  readonly children?: ComponentChildren;
}

export function Logs({ title, path, children }: LogsProps): VNode {
  const aside = (
    <>
      <label class="choice faint">
        <input type="checkbox" class="shows-executor" />
        Argo's own lines
      </label>
      {children}
    </>
  );
  return (
    <Card title={title} aside={aside}>
      <Lines path={path} />
    </Card>
  );
}

function Lines({ path }: { readonly path: string }): VNode {
  const [attempt, setAttempt] = useState(0);
  const { lines, total, isDone, error } = useLogs(path, attempt);
  const box = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current && box.current) box.current.scrollTop = box.current.scrollHeight;
  });
  const onScroll = (): void => {
    const { scrollTop = 0, clientHeight = 0, scrollHeight = 0 } = box.current ?? {};
    isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <div ref={box} class="logs" role="log" aria-label="Log lines" aria-live="off" tabIndex={0} onScroll={onScroll}>
      {total > lines.length && <p class="aside">Earlier lines are left out. The command line prints them all.</p>}
      {lines}
      {total === 0 && !error && <p class="aside">{isDone ? "Nothing was logged." : "Waiting for log lines."}</p>}
      {error && (
        <p class="aside row" role="alert">
          {error}
          <button type="button" onClick={() => setAttempt(attempt + 1)}>
            Try again
          </button>
        </p>
      )}
    </div>
  );
}

function useLogs(path: string, attempt: number): Shown {
  const [shown, setShown] = useState<Shown>({ lines: [], total: 0 });
  useEffect(() => {
    const controller = new AbortController();
    // Lines are kept as elements, because Preact skips an element that it has already drawn.
    const lines: VNode[] = [];
    let [total, timer] = [0, 0];
    const draw = (ending?: Partial<Shown>): void => {
      clearTimeout(timer);
      timer = 0;
      lines.splice(0, lines.length - MAX_LINES);
      if (!controller.signal.aborted) setShown({ lines: [...lines], total, ...ending });
    };
    const onEvent = (event: ServerEvent): void => {
      lines.push(lineOf(event, total++));
      timer ||= window.setTimeout(() => draw(), DRAW_MS);
    };
    draw();
    stream(path, onEvent, controller.signal).then(
      () => draw({ isDone: true }),
      (error) => draw({ error: asRequestError(error).message }),
    );
    return () => controller.abort();
  }, [path, attempt]);
  return shown;
}

function lineOf({ kind, data }: ServerEvent, key: number): VNode {
  const { time, step, pod, text } = data as LogLine;
  if (kind !== "line")
    return (
      <p key={key} class="aside">
        {text}
      </p>
    );
  const plain = plainLine(text);
  return (
    <div key={key} class={EXECUTOR_LINE.test(plain) ? "executor" : undefined}>
      <time dateTime={time}>{new Date(time).toTimeString().slice(0, 8)}</time>
      <span class="origin clipped" title={step ?? pod}>
        {step ?? pod}
      </span>
      <span>{plain.length > MAX_LINE ? `${plain.slice(0, MAX_LINE)}…` : plain}</span>
    </div>
  );
}
