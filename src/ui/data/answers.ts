import type { Input } from "../../server/schemas/runs.ts";
import type { Question } from "../../server/schemas/templates.ts";

// Parameters, an approval's outputs and surveys are all asked as questions.

export function questionOf({ name, required, description, enum: choices, default: preset }: Input): Question {
  const isLong = preset !== undefined && (preset.includes("\n") || preset.length > 80);
  const type = choices ? "multiplechoice" : isLong ? "textarea" : "text";
  return { variable: name, question: name, type, required, description, choices, default: preset };
}

/** Returns a field's initial value. A password's default is never shown. */
export function defaultOf({ type, default: preset }: Question): string[] {
  if (preset === undefined || preset === null || type === "password") return [];
  if (Array.isArray(preset)) return preset.map(String);
  return type === "multiselect" ? String(preset).split("\n").filter(Boolean) : [String(preset)];
}

/** An optional answer that is unchanged is not sent, so that the template's own default applies. */
export function answersTo(
  questions: readonly Question[],
  entered: (index: number) => string[],
): Record<string, unknown> {
  const answers = questions.flatMap((question, index): [string, unknown][] => {
    const { variable, type, required } = question;
    const given = entered(index);
    if (!required && given.join("\0") === defaultOf(question).join("\0")) return [];
    if (type === "multiselect") return [[variable, given]];
    return [[variable, type === "password" && !given[0] ? question.default : given[0]]];
  });
  return Object.fromEntries(answers);
}
