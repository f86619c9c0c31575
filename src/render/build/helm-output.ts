import type { Pause } from "../../lib/event-loop.ts";
import { HELM_HOOK, hookOf } from "../../model/hooks.ts";
import type { Loaded, Locate, Manifest, ManifestProblem, SourcePlace } from "../../model/manifest.ts";
import { readingProblem } from "../../model/reading-rules.ts";
import { isQuotable } from "../../yaml/locate.ts";
import { readYaml } from "../../yaml/read.ts";
import { joinLoaded, objectsOf } from "../files/objects.ts";

export interface Template {
  readonly file: string;
  readonly text: string;
}

/** Parses Helm's output, where each document is headed by the chart's name and the template's path. */
export async function helmObjects(
  output: string,
  templateAt: (path: string) => Template,
  pause: Pause,
): Promise<Loaded> {
  const parts: Loaded[] = [];
  // Paths and texts alternate. The text before the first heading has no path.
  const sections = ["", ...output.split(/^---\n# Source: [^/\n]*\/(.*)\n/m)];
  for (let index = 0; index < sections.length; index += 2) {
    parts.push(readSection(sections[index + 1] ?? "", templateAt(sections[index] ?? "")));
    await pause();
  }
  return withoutUnusedHooks(joinLoaded(parts));
}

function readSection(printed: string, { file, text }: Template): Loaded {
  const toTemplate = placeMapper(Buffer.from(printed), text);
  const move = ({ excerpt, ...problem }: ManifestProblem): ManifestProblem => ({
    ...problem,
    ...toTemplate({ ...problem, excerpt }),
  });
  const { documents, problems } = readYaml(printed, file);
  const parts = documents.map((document) =>
    objectsOf(
      { ...document, locate: mapLocate(document.locate, toTemplate), problems: document.problems.map(move) },
      file,
    ),
  );
  return joinLoaded([{ manifests: [], problems: problems.map(move) }, ...parts]);
}

// A manifest retains these closures, so they are made where they capture nothing else.

function placeMapper(printed: Buffer, template: string): (place: SourcePlace) => SourcePlace {
  return (place) => templatePlace(place, printed.toString(), template);
}

function mapLocate(locate: Locate, move: (place: SourcePlace) => SourcePlace): Locate {
  return (...what) => move(locate(...what));
}

/** Keeps install and upgrade hooks as part of the app, and drops the rest, because there is no release to run them. */
function withoutUnusedHooks({ manifests, problems }: Loaded): Loaded {
  const unused = new Set<Manifest | undefined>();
  const warnings = manifests.flatMap((manifest): ManifestProblem[] => {
    const hook = hookOf(manifest.object);
    if (hook?.annotation !== HELM_HOOK) return [];
    const warn = (message: string): ManifestProblem =>
      readingProblem("helm-hook", manifest.locate(["metadata", "annotations", HELM_HOOK]), message);
    if (hook.belongsToSync) {
      return [
        {
          ...warn("This hook is applied as an ordinary object. Order it with a change rule or a sync wave."),
          manifest,
        },
      ];
    }
    unused.add(manifest);
    return hook.events.every((event) => event.startsWith("test"))
      ? []
      : [warn("Delete and rollback hooks are never run.")];
  });
  return {
    manifests: manifests.filter((manifest) => !unused.has(manifest)),
    problems: [...problems.filter(({ manifest }) => !unused.has(manifest)), ...warnings],
  };
}

/** Maps a location in a template's output to the template line that most likely printed it. */
export function templatePlace(place: SourcePlace, printed: string, template: string): SourcePlace {
  const [output, source] = [printed.split(/\r?\n/), template.split(/\r?\n/)];
  let line = 0;
  for (const text of output.slice(0, place.line)) line = nextMatch(source, text, line) ?? line;
  const excerpt = source[Math.max(0, line - 1)] ?? "";
  const text = output[place.line - 1] ?? "";
  const shift = excerpt.search(/\S|$/) - text.search(/\S|$/);
  const column = matchesLine(excerpt, text) ? Math.min(place.column + shift, excerpt.concat("{{").indexOf("{{") + 1) : 1;
  const found = { file: place.file, line: Math.max(1, line), column: Math.max(1, column) };
  return place.excerpt !== undefined && isQuotable(template) ? { ...found, excerpt } : found;
}

/** Searches from the last match and then wraps around, because a loop prints earlier lines again. */
function nextMatch(source: readonly string[], text: string, after: number): number | undefined {
  for (let step = 0; step < source.length; step++) {
    const index = (after + step) % source.length;
    if (matchesLine(source[index] ?? "", text, index < after)) return index + 1;
  }
  return undefined;
}

/** Compares the text before the first `{{`. With `exactly`, the indentation must match too. */
function matchesLine(templateLine: string, text: string, exactly = false): boolean {
  const action = templateLine.indexOf("{{");
  const literal = action < 0 ? templateLine.trimEnd() : templateLine.slice(0, action).trimEnd();
  if (literal.trim() === "") return false;
  const [wanted, found] = exactly ? [literal, text.trimEnd()] : [literal.trim(), text.trim()];
  return action < 0 ? found === wanted : found.startsWith(wanted);
}
