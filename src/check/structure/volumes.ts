import { type Definition, mountsOf, namesAt, runsPod, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt } from "../../lib/fields.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { needOf, quote } from "../core/finding.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";

/** A mount finds its volume in its own template or in the spec that is run, never in the spec of a called template. */
export function checkVolumes(subject: Subject): void {
  if (!subject.run.known) return;
  for (const [template, via] of subject.run.possible.templates)
    if (runsPod(template)) checkMounts(subject, template, via);
}

function checkMounts(subject: Subject, template: Template, via: FieldPath): void {
  const { definition, run, supply } = subject;
  const mounts = mountsOf(template).filter(({ name }) => name && !hasTag(name));
  if (mounts.length === 0) return;
  const volumes = new Set([...namesAt(template.fields, "volumes"), ...run.specs.flatMap(volumesOf)]);
  const isOpen = volumes.has("") || [...volumes].some(hasTag);
  for (const { name, path } of mounts) {
    if (!isOpen && !volumes.has(name))
      reportMissing(subject, template, { name, path: [...path, "name"], via }, volumes);
    else if (template.owner !== definition) supply(needOf(template.owner.object, "volume", name));
  }
}

function volumesOf({ fields }: Definition): string[] {
  const claims = listAt(fields, "volumeClaimTemplates").map((claim) => textAt(claim, "metadata", "name") ?? "");
  return [...namesAt(fields, "volumes"), ...namesAt(fields, "templateDefaults", "volumes"), ...claims];
}

interface Mount {
  readonly name: string;
  readonly path: FieldPath;
  readonly via: FieldPath;
}

function reportMissing(
  subject: Subject,
  template: Template,
  { name, path, via }: Mount,
  volumes: Iterable<string>,
): void {
  const { definition, run, report } = subject;
  const { owner } = template;
  const isStarted = run.starts(template);
  const rule = run.final && isStarted ? "unknown-volume" : "doubtful-volume";
  const guess = didYouMean(name, volumes);
  if (owner === definition) {
    const advice = guess || ` Add it under "volumes"${run.final ? "" : ", here or in each workflow that calls this"}.`;
    const unless = run.final ? undefined : needOf(owner.object, "volume", name);
    report(rule, path, `There is no volume ${quote(name)} to mount.${advice}`, { unless });
  } else if (isStarted && (run.final || volumesOf(owner).includes(name))) {
    const message = `${sentence(describeTemplate(template, subject))} mounts the volume ${quote(name)}, which this workflow must declare. Add it under "volumes".`;
    report(rule, via, message, { cause: { object: owner.object, path } });
  }
}
