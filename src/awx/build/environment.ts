import type { Environment } from "../model/definitions.ts";
import { slugOf } from "../model/names.ts";
import type { Definition } from "../read/definition.ts";
import type { Builder } from "./builder.ts";

const PULL_POLICIES: ReadonlyMap<string, string> = new Map([
  ["always", "Always"],
  ["missing", "IfNotPresent"],
  ["never", "Never"],
]);
const BUILT_IN = /^(?:AWX EE \(.*\)|(?:Default|Minimal|Control Plane) execution environment)$/i;

/** Returns undefined if the app's default image applies. */
export function environmentOf(builder: Builder, definition: Definition, field: string): Environment | undefined {
  const reference = definition.reference(field);
  const isDefined = reference && builder.candidates(["execution_environment"], reference, definition.entry).length > 0;
  if (reference && !isDefined && BUILT_IN.test(reference.name)) {
    const message = `No file defines "${reference.name}", which comes with AWX. Another image, by default the app's, takes its place.`;
    return builder.report.add("awx-assumed", reference.source, message);
  }
  return builder.resolve("execution_environment", reference, definition.entry, makeEnvironment);
}

function makeEnvironment(builder: Builder, definition: Definition): Environment | undefined {
  const image = definition.text("image") ?? definition.missing("image");
  const pullPolicy = PULL_POLICIES.get(definition.text("pull") ?? "");
  const credential = definition.reference("credential");
  definition.finish();
  if (!image) return undefined;
  if (!/^[\w.:/@-]+$/.test(image)) {
    return definition.problem("awx-invalid", "This is not an image's name.", "image");
  }
  if (!credential) return { image, pullPolicy };
  const pullSecret = slugOf(credential.name);
  const advice = `The credential "${credential.name}" needs the Secret "${pullSecret}" of type kubernetes.io/dockerconfigjson.`;
  builder.needSecret(credential.source, advice);
  return { image, pullPolicy, pullSecret };
}
