import type { Tag } from "../../argo/tags.ts";
import type { FieldPath } from "../../kube/object.ts";
import type { Patch } from "./patch-text.ts";

const CONTAINER_LISTS = ["containers", "initContainers", "ephemeralContainers"];
const HARMLESS_IN_CONTAINER = "resources env envFrom image imagePullPolicy command args workingDir volumeMounts".split(
  " ",
);
const GUARDED_IN_POD =
  /^(host(Network|PID|IPC|Users)|securityContext|serviceAccount(Name)?|automountServiceAccountToken|os|\$.*)$/;
/** Argo makes these values, and they hold no quotes or line breaks. */
const TAME =
  /^\s*(retries|pod\.name|lastRetry\.(exitCode|status|duration)|workflow\.(name|namespace|uid|creationTimestamp[.\w]*))\s*$/;
const FROM_OUTSIDE = /\b(inputs|steps|tasks|item|message|workflow(?!\.(name|namespace|uid)\b))\b/;
const ONE_NUMBER = /^=\s*(asInt|asFloat|int|float)\([^()]*\)(\s*[-+*/]\s*[\d.]+)*\s*$/;

/** The tags that decide a patch's structure, or the value of a field that security depends on. */
export function steeringTags({ tags, fault }: Patch): Tag[] {
  return [...tags].filter(([, paths]) => fault !== undefined || paths.some(isGuarded)).map(([tag]) => tag);
}

/** Argo pastes a value into the patch's text, so one with a quote or a line break in it can add any field. */
export function isInjectable({ body }: Tag): boolean {
  return body.startsWith("=") ? FROM_OUTSIDE.test(body) && !ONE_NUMBER.test(body) : !TAME.test(body);
}

function isGuarded([field, , member]: FieldPath): boolean {
  if (field === undefined) return true;
  if (CONTAINER_LISTS.includes(String(field))) return !HARMLESS_IN_CONTAINER.includes(String(member));
  if (field === "volumes") return member === undefined || member === "hostPath" || member === "$patch";
  return GUARDED_IN_POD.test(String(field));
}
