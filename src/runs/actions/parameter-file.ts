import { Written } from "../../awx/launch/typing.ts";
import { CodedError } from "../../lib/errors.ts";
import { isFields, valueAt } from "../../lib/fields.ts";
import { ANSIBLE, Tagged } from "../../yaml/ansible.ts";
import { decodeText } from "../../yaml/decode.ts";
import type { Dialect } from "../../yaml/dialect.ts";
import { KUBECTL } from "../../yaml/kubectl.ts";
import { readYaml } from "../../yaml/read.ts";
import type { Values } from "../values.ts";

/** A parameter may well be named `n` or `on`, which kubectl would read as a boolean. */
const TYPED: Dialect = {
  ...KUBECTL,
  plain: (text) => (/^(y|n|yes|no|on|off|[-+]?\.(inf|nan))$/i.test(text) ? text : KUBECTL.plain(text)),
  strict: false,
};
/** In Ansible's variables `no` is false, and 1.0 is not 1. */
const VARIABLES: Dialect = { ...ANSIBLE, tagged: TYPED.tagged };
const AS_WRITTEN: Dialect = { ...TYPED, plain: (text) => text };

/** Reads a YAML or JSON map of names to values. */
export function parseParameterFile(bytes: Uint8Array, file: string, forAnsible = false): Values {
  const text = decodeText(bytes, file);
  const { documents, problems } = readYaml(text, file, forAnsible ? VARIABLES : TYPED);
  const [problem] = [...problems, ...documents.flatMap((document) => document.problems)];
  if (problem) throw new CodedError("invalid-yaml", `${file}:${problem.line}:${problem.column}: ${problem.message}`);
  const map = documents[0]?.value ?? {};
  if (documents.length > 1 || !isFields(map)) {
    const message = `${file} must hold one map of parameters, with lines such as "region: eu", or a JSON object.`;
    throw new CodedError("invalid-parameters", message);
  }
  const written = readYaml(text, file, AS_WRITTEN).documents.find(({ value }) => isFields(value))?.value;
  const withText = (value: unknown, spelling: unknown): unknown =>
    (value instanceof Tagged || ["number", "bigint", "boolean"].includes(typeof value)) && typeof spelling === "string"
      ? new Written(value, spelling)
      : value;
  return Object.fromEntries(
    Object.entries(map).map(([name, value]) => [name, withText(value, valueAt(written, name))]),
  );
}
