import { describeRef, type ObjectRef } from "../../model/object.ts";
import type { Inspection } from "../../operations/inspect.ts";
import type { ChangeView, PlanView } from "../../operations/plan-view.ts";
import type { Affected, Reach } from "../../plan/affected.ts";
import { countChanges } from "../../reconcile/record/outcome.ts";
import { colors, formatDuration, formatList, formatTable, printable } from "./terminal.ts";

const OP_COLORS = { create: "green", update: "yellow", replace: "magenta", delete: "red", unchanged: "dim" } as const;
const MAX_REACH_SHOWN = 20;

export function formatPlan({ changes = [], held = [], runs = [], reach = [] }: Partial<PlanView>): string {
  const shown = changes.filter(({ op, note }) => op !== "unchanged" || note);
  const cellsOf = ({ kind, namespace, name }: ObjectRef): string[] => [kind, namespace, printable(name)];
  const rows = [
    ...shown.map((change) => [colors[OP_COLORS[change.op]](change.op), ...cellsOf(change), noteOf(change)]),
    ...runs.map((run) => [colors.cyan("run"), ...cellsOf(run), run.when]),
  ];
  return [
    ...shown.map(formatDiff),
    rows.length > 0 ? formatTable(["OP", "KIND", "NAMESPACE", "NAME", ""], rows) : "",
    formatList("Removed fields:", shown.flatMap(removalLines)),
    formatReach(reach),
    formatHeld(held),
    summarize(changes),
  ]
    .filter(Boolean)
    .join("\n\n");
}

export function noteOf({ note, partial, untried }: ChangeView): string {
  return [note, partial && "git states only a part of it", untried && "has had no dry run"].filter(Boolean).join("; ");
}

/** Removed fields are shown even without a diff, because nothing in the commit would make anyone expect them. */
function removalLines({ removes, ...ref }: ChangeView): string[] {
  return removes ? [describeRef(ref), ...removes.map((field) => `  - ${field}`)] : [];
}

export function summarize(changes: readonly ChangeView[]): string {
  const { unchanged = 0, ...counts } = countChanges(changes);
  const parts = Object.entries(counts).map(([op, count]) => `${count} to ${op}`);
  return parts.length > 0 ? `${parts.join(", ")}, ${unchanged} unchanged.` : `No changes, ${unchanged} unchanged.`;
}

export function formatHeld(held: Readonly<Inspection["held"]>): string {
  const lines = held.map((item) => `${describeRef(item)}: ${item.message}`);
  const needsConsent = held.some(({ reason }) => reason === "too-many" || reason === "needs-consent");
  const advice = needsConsent ? "\nTo delete those that wait for consent, use --confirm-prune." : "";
  return formatList("Held:", lines) + advice;
}

/** Lists what a changed object affects. A changed schedule affects only itself, so it takes one line. */
export function reachLines(
  changed: Reach,
  name: (ref: ObjectRef) => string,
  [outer, inner]: readonly [string, string],
): string[] {
  const affected = changed.affects.map((other) => `${name(other)}  ${describeFiring(other)}`.trimEnd());
  if (changed.kind === "CronWorkflow") return affected.map((line) => outer + line);
  return [outer + name(changed), ...affected.map((line) => inner + line)];
}

function describeFiring({ nextFiring, suspended, kind }: Affected): string {
  if (kind !== "CronWorkflow") return "";
  if (!nextFiring) return suspended ? "suspended" : "never fires";
  return `next fires ${nextFiring.replace(".000Z", "Z")}, in ${formatDuration(Date.parse(nextFiring) - Date.now())}`;
}

function formatReach(reach: PlanView["reach"]): string {
  const lines = reach.slice(0, MAX_REACH_SHOWN).flatMap((changed) => reachLines(changed, describeRef, ["", "  "]));
  if (reach.length > MAX_REACH_SHOWN) lines.push(`and ${reach.length - MAX_REACH_SHOWN} more, which -o json lists`);
  return formatList("Reach:", lines);
}

function formatDiff(change: ChangeView): string {
  if (!change.diff?.length) return "";
  const paint = { "+": colors.green, "-": colors.red, "@": colors.cyan } as Record<string, (text: string) => string>;
  const lines = change.diff.map((line) => (paint[line.charAt(0)] ?? String)(printable(line)));
  return [colors.bold(printable(`${change.op} ${describeRef(change)}`)), ...lines].join("\n");
}
