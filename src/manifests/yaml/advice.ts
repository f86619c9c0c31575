const BY_LINE: readonly (readonly [RegExp, string])[] = [
  [/^(<{7}|={7}|>{7})/, "Resolve the merge conflict."],
  [/^\s*```/, "Remove the Markdown fence."],
  [/^ *\t/, "Indent with spaces."],
  [/^ *\u00a0|:\u00a0/, "Replace the no-break spaces with plain ones."],
  [/^\s*(\/\/|\/\*)/, "JSON has no comments. Remove it, or exclude the file."],
  [/^\s*\{[{%]/, "If this is a template, put it in a chart or exclude it."],
];

const BY_REASON: readonly (readonly [RegExp, string])[] = [
  [/escape/, "Double the backslash, or use single quotes."],
  [/alias|tag/, "Quote text that starts with * or !."],
  [/indentation/, 'Check the indentation, and quote text that holds ": " or starts with "{".'],
];

/** The parser's reason for a syntax error, and the likeliest cure. */
export function explainSyntaxError(reason: string, text: string, offset: number): string {
  // These reasons quote the file, and an unquoted password that starts with * or ! would be shown.
  const cause = reason.replace(
    /(alias|tag handle|characters|malformed|unknown tag|kind for):? ["!]?(?!node|must).*/s,
    "$1",
  );
  // The parser often notices a line late.
  const before = text.slice(Math.max(0, offset - 1000), offset).split("\n");
  const after = text.slice(offset, offset + 100).split("\n")[0];
  const lines = [`${before.at(-1)}${after}`, before.at(-2) ?? ""];
  const [, advice] =
    BY_LINE.find(([pattern]) => lines.some((line) => pattern.test(line))) ??
    BY_REASON.find(([pattern]) => pattern.test(reason)) ??
    [];
  return `This does not parse: ${cause}.${advice ? ` ${advice}` : ""}`;
}
