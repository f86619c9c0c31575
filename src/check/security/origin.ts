import { type Layer, type Pod, type PodPath, pathIn } from "../../argo/pod.ts";
import { quote, type Site } from "../core/finding.ts";

export interface Origin extends Site {
  /** Within a patch, the key to point at. */
  readonly text?: string;
}

/** The last layer that sets a field, or else the container or security context that should have. */
export function originOf({ layers }: Pod, at: PodPath): Origin | undefined {
  const written = layers.filter(({ isPatch }) => !isPatch);
  for (let length = at.length; length > 0; length--) {
    const path = at.slice(0, length);
    const has = (layer: Layer): boolean => pathIn(layer, path) !== undefined;
    // A patch that only names a container is not to blame for what the container lacks.
    const layer = (length <= 2 && length < at.length ? written.findLast(has) : undefined) ?? layers.findLast(has);
    if (layer?.isPatch) return { object: layer.object, path: layer.path, text: path.at(-1) };
    if (layer) return { object: layer.object, path: [...layer.path, ...(pathIn(layer, path) ?? [])] };
  }
  return undefined;
}

export function describeHolder([list = "", name = ""]: PodPath): string {
  return /^(init|ephemeral)?containers$/i.test(list) ? `container ${quote(name)}` : "the pod";
}
