import { readAnswers } from "../../awx/launch/answers.ts";
import { keeping } from "../../awx/launch/run-state.ts";
import {
  DESCRIPTOR_ANNOTATION,
  type Descriptor,
  descriptorOf,
  ENTRYPOINT,
  LAUNCH_PARAMETER,
} from "../../awx/model/descriptor.ts";
import { pack } from "../../awx/model/encoding.ts";
import { kubernetesLabels } from "../../awx/model/names.ts";
import { fieldsAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { RunError } from "../run-error.ts";
import { withArguments } from "../workflow.ts";
import type { Source } from "./source.ts";
import type { Launch } from "./submit.ts";

/** A run, and the password answers that must not be in it. */
export interface AwxRun {
  readonly workflow: KubeObject;
  /** JSON, for the run's Secret. */
  readonly passwords?: string;
}

/** With the runner and the artifacts, this fits the 128 KiB in which Argo hands a pod its template. */
const LARGEST_LAUNCH = 24_000;

export function awxTemplateOf({ object, template }: Source): Descriptor | undefined {
  return descriptorOf(template ?? object);
}

export function refuseEntrypoint({ name }: Descriptor, entrypoint: string | undefined): void {
  if (entrypoint === undefined || entrypoint === ENTRYPOINT) return;
  throw new RunError(
    "invalid",
    `"${name}" is an AWX template, and always starts at its beginning: another entrypoint could skip an approval.`,
  );
}

/** Fills a bare run of the template with the launch's values. Throws with everything that is wrong. */
export function awxRunFor(
  bare: KubeObject,
  template: Descriptor,
  { source, values, entrypoint, user }: Launch,
): AwxRun {
  refuseEntrypoint(template, entrypoint);
  const context = keeping(user, [], new Map());
  if (source.template) {
    if (Object.keys(values).length === 0) return { workflow: withParameters(bare, template, context) };
    throw new RunError("invalid", `A schedule runs with its own values. To give others, start "${template.name}".`);
  }
  const { launch, passwords, labels, faults } = readAnswers(template, values);
  if (faults.length > 0) throw new RunError("invalid", faults.join("\n"));
  const packed = pack(launch);
  if (packed.length > LARGEST_LAUNCH) {
    throw new RunError(
      "invalid",
      `The values take ${packed.length} bytes compressed, and the limit is ${LARGEST_LAUNCH}.`,
    );
  }
  const metadata = { ...bare.metadata, labels: { ...bare.metadata.labels, ...kubernetesLabels(labels) } };
  return {
    workflow: withParameters({ ...bare, metadata }, template, new Map([[LAUNCH_PARAMETER, packed], ...context])),
    passwords: Object.keys(passwords).length > 0 ? JSON.stringify(passwords) : undefined,
  };
}

/** Also notes the template's nodes, which Argo would copy only when it picks the run up. */
export function withParameters(run: KubeObject, template: Descriptor, given: ReadonlyMap<string, string>): KubeObject {
  const { entrypoint: _, ...spec } = fieldsAt(run, "spec");
  const annotations = { ...run.metadata.annotations, [DESCRIPTOR_ANNOTATION]: pack(template) };
  return { ...run, metadata: { ...run.metadata, annotations }, spec: withArguments(spec, given) };
}
