import type { Pause } from "../../kube/pause.ts";
import { HELM_HOOK, hookOf } from "../hooks.ts";
import type { Loaded, Locate, Manifest, ManifestProblem, SourcePlace } from "../manifest.ts";
import { joinLoaded, objectsOf } from "../objects.ts";
import { readingProblem } from "../rules.ts";
import { readYaml } from "../yaml/read.ts";
import { templatePlace } from "./template-place.ts";

export interface Template {
  readonly file: string;
  readonly text: string;
}

/** Helm heads each document with its template's path, which starts with the chart's name. */
export async function helmObjects(
  output: string,
  templateAt: (path: string) => Template,
  pause: Pause,
): Promise<Loaded> {
  const parts: Loaded[] = [];
  // Paths and texts in turn. What comes before the first heading has no path.
  const sections = ["", ...output.split(/^---\n# Source: [^/\n]*\/(.*)\n/m)];
  for (let index = 0; index < sections.length; index += 2) {
    parts.push(readSection(sections[index + 1] ?? "", templateAt(sections[index] ?? "")));
    await pause();
  }
  return withoutIdleHooks(joinLoaded(parts));
}

function readSection(printed: string, { file, text }: Template): Loaded {
  const toTemplate = placer(Buffer.from(printed), text);
  const move = ({ excerpt, ...problem }: ManifestProblem): ManifestProblem => ({
    ...problem,
    ...toTemplate({ ...problem, excerpt }),
  });
  const { documents, problems } = readYaml(printed, file);
  const parts = documents.map((document) =>
    objectsOf(
      { ...document, locate: through(document.locate, toTemplate), problems: document.problems.map(move) },
      file,
    ),
  );
  return joinLoaded([{ manifests: [], problems: problems.map(move) }, ...parts]);
}

// A manifest keeps these closures, so they are made where nothing else is in scope.

function placer(printed: Buffer, template: string): (place: SourcePlace) => SourcePlace {
  return (place) => templatePlace(place, printed.toString(), template);
}

function through(locate: Locate, move: (place: SourcePlace) => SourcePlace): Locate {
  return (...what) => move(locate(...what));
}

/** There is no release, so no moment for a hook. One that belongs to an install or upgrade is part of the app. */
function withoutIdleHooks({ manifests, problems }: Loaded): Loaded {
  const idle = new Set<Manifest | undefined>();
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
    idle.add(manifest);
    return hook.events.every((event) => event.startsWith("test"))
      ? []
      : [warn("Delete and rollback hooks are never run.")];
  });
  return {
    manifests: manifests.filter((manifest) => !idle.has(manifest)),
    problems: [...problems.filter(({ manifest }) => !idle.has(manifest)), ...warnings],
  };
}
