import type { Results } from "./results.ts";
import type { Row, Target } from "./rows.ts";

type Verdict = "met" | "missed" | "not measured";

/** The name of such a series says its unit. */
const COUNTS = /(writes|requests|fetches|series|series per template|bytes|milliseconds)$/;

function measured({ series, isWorst }: Target, results: Results): number {
  return isWorst ? results.worst(series) : results.median(series);
}

function figureOf(target: Target, results: Results): number {
  return measured(target, results) / (target.over ? results.median(target.over) : 1);
}

function verdictOf(target: Target, results: Results): Verdict {
  const figure = figureOf(target, results);
  if (Number.isNaN(figure)) return "not measured";
  return figure <= target.limit ? "met" : "missed";
}

/** Markdown: every series, then every target, then what failed. */
export function formatReport(rows: readonly Row[], results: Results): string {
  const measurements = [...results.samples]
    .sort(([one], [other]) => one.localeCompare(other))
    .map(([series, samples]) => [
      series,
      withUnit(series, results.median(series)),
      samples.length > 1 ? `${rounded(Math.min(...samples))} to ${withUnit(series, Math.max(...samples))}` : "",
      String(samples.length),
    ]);
  const targets = rows.flatMap(({ title, targets }) =>
    targets.map((target, index) => [index === 0 ? title : "", ...describe(target, results)]),
  );
  return [
    table([["Measurement", "Median", "Range", "Samples"], ...measurements]),
    table([["Work", "millrace", "Ratio", "At most", "Target"], ...targets]),
    ...[...results.failures].map(([series, why]) => `Failed: ${series}. ${why}`),
  ].join("\n\n");
}

function describe(target: Target, results: Results): string[] {
  const { series, of, limit } = target;
  const verdict = verdictOf(target, results);
  const value = withUnit(series, measured(target, results));
  if (!of) return [value && `${series.split(": ").at(-1)}: ${value}`, "", withUnit(series, limit), verdict];
  return [value, `${rounded(figureOf(target, results)) || "?"} × ${of}`, `${limit} ×`, verdict];
}

function withUnit(series: string, value: number): string {
  if (Number.isNaN(value) || COUNTS.test(series)) return rounded(value);
  return `${rounded(value)} ${series.startsWith("memory") ? "MB" : "s"}`;
}

export function rounded(value: number): string {
  return Number.isNaN(value) ? "" : String(Number(value.toPrecision(value < 0.1 ? 2 : 3)));
}

function table([head = [], ...body]: readonly (readonly string[])[]): string {
  const widths = head.map((title, column) => Math.max(title.length, ...body.map((row) => row[column]?.length ?? 0)));
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...body].map(line).join("\n");
}
