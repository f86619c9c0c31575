import { slugOf } from "./names.ts";

const LABEL_VALUE = /^[A-Za-z0-9](?:[-\w.]{0,61}[A-Za-z0-9])?$/;

/** The AWX label `Prod` is `label.millrace.dev/prod: Prod`. Undefined when there are none. */
export function kubernetesLabels(labels: readonly string[]): Record<string, string> | undefined {
  const pairs = labels.map((name) => [
    `label.millrace.dev/${slugOf(name)}`,
    LABEL_VALUE.test(name) ? name : slugOf(name),
  ]);
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}
