import { dump, FAILSAFE_SCHEMA, Type } from "js-yaml";
import { ANSIBLE } from "./ansible.ts";
import { KUBECTL } from "./kubectl.ts";

// js-yaml quotes any text that an implicit type claims.
const NOT_TEXT = new Type("tag:yaml.org,2002:value", {
  kind: "scalar",
  resolve: (text: string): boolean =>
    KUBECTL.plain(text) !== text || ANSIBLE.plain(text) !== text || /^(<<$|=$|\d{4}-\d\d?-\d|---|\.\.\.)/.test(text),
  predicate: (value: unknown): boolean => value === null || ["boolean", "number", "bigint"].includes(typeof value),
  // PyYAML needs a point in a float.
  represent: (value: unknown): string => String(value).replace(/^(-?\d)e/, "$1.0e"),
});

const schema = FAILSAFE_SCHEMA.extend({ implicit: [NOT_TEXT] });

/** Writes one document that kubectl and Ansible both read back as the same value. */
export function writeYaml(value: unknown): string {
  return dump(value, { schema, lineWidth: -1, noRefs: true, quotingType: '"', skipInvalid: true });
}

export function writeYamlDocuments(values: readonly unknown[]): string {
  return values.map(writeYaml).join("---\n");
}
