import { isAbsolute, relative, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { RULES } from "../../check/core/catalogue.ts";
import type { Problem } from "../../model/problem.ts";

export function problemsAsJson(problems: readonly Problem[]): unknown {
  return {
    problems: problems.map(({ severity, rule, file, line, column, message }) => ({
      severity,
      rule,
      file,
      line,
      column,
      message,
    })),
  };
}

/** Returns workflow commands, which GitHub Actions shows beside the lines of a pull request. */
export function problemsAsAnnotations(problems: readonly Problem[]): string[] {
  const data = (text: string): string => text.replace(/[%\r\n]/g, encodeURIComponent);
  const property = (text: string): string => text.replace(/[%\r\n:,]/g, encodeURIComponent);
  return problems.map(
    ({ severity, rule, file, line, column, message }) =>
      `::${severity} file=${property(relativePath(file) ?? file)},line=${line},col=${column},title=${property(rule)}::${data(message)}`,
  );
}

/** Returns SARIF 2.1.0, as GitHub's code scanning reads it. */
export function problemsAsSarif(problems: readonly Problem[], version?: string): unknown {
  const ids = [...new Set(problems.map(({ rule }) => rule))].sort();
  const rules = ids.map((id) => {
    const { summary = id, severity = "error" } = RULES.get(id) ?? {};
    const description = sarifMessage(summary);
    return {
      id,
      shortDescription: description,
      fullDescription: description,
      help: description,
      defaultConfiguration: { level: severity },
    };
  });
  const results = problems.map(({ severity, rule, file, line, column, message }) => ({
    ruleId: rule,
    ruleIndex: ids.indexOf(rule),
    level: severity,
    message: sarifMessage(message),
    locations: [
      {
        physicalLocation: { artifactLocation: { uri: uriOf(file) }, region: { startLine: line, startColumn: column } },
      },
    ],
  }));
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{ tool: { driver: { name: "millrace", version, rules } }, columnKind: "utf16CodeUnits", results }],
  };
}

/** In SARIF, `{0}` is a placeholder and `[a](b)` a link. */
function sarifMessage(text: string): { text: string } {
  return { text: text.replace(/[{}]/g, "$&$&").replace(/\[([^[\]]*)\]\(/g, "\\[$1\\](") };
}

/** Returns the path from the working folder, which in CI is the repository's root, or undefined if it is outside. */
function relativePath(file: string): string | undefined {
  const segments = relative(".", file).split(sep);
  return segments[0] === ".." || isAbsolute(segments.join(sep)) ? undefined : segments.join("/") || ".";
}

function uriOf(file: string): string {
  return relativePath(file)?.split("/").map(encodeURIComponent).join("/") ?? pathToFileURL(file).href;
}
