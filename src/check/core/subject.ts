import type { Call, Definition, Template } from "../../argo/definition.ts";
import { tagsIn } from "../../argo/tags.ts";
import type { Policy } from "./catalogue.ts";
import { quote, type Report } from "./finding.ts";
import type { Library } from "./library.ts";
import type { Run } from "./run.ts";

/** The object being checked, and all that a rule needs to check it. */
export interface Subject {
  readonly definition: Definition;
  readonly library: Library;
  readonly run: Run;
  readonly policy?: Policy;
  readonly report: Report;
  /** Declares that this object supplies what a template that it calls needs. */
  readonly supply: (need: string) => void;
}

export function describeCall({ name, template }: Call): string {
  return `${template.type === "dag" ? "Task" : "Step"} ${quote(name)}`;
}

/** Returns a text such as `template "load" of "shared-steps"`, without the owner if that is the checked object. */
export function describeTemplate({ name, owner, inlineOf }: Template, { definition }: Subject): string {
  const template = inlineOf ? `the inline template of ${quote(inlineOf.name)}` : `template ${quote(name)}`;
  return owner === definition ? template : `${template} of ${quote(owner.object.metadata.name)}`;
}

/**
 * Argo resolves template names and dependencies before the run, when only an entrypoint's inputs have their values.
 * The caller must fill in the workflow's own parameters first.
 */
export function isKnownAtStart({ run }: Subject, { template }: Call, text: string): boolean {
  return run.final && run.entrypoint === template && tagsIn(text).every(({ body }) => /^=|^\s*inputs\./.test(body));
}

export function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
