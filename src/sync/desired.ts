import { mayHoldAwx } from "../awx/recognise.ts";
import type { AwxOptions } from "../config/awx.ts";
import type { Loaded, OtherFile } from "../manifests/manifest.ts";

/** Adds the objects that the AWX definitions among an app's files stand for. */
export async function withAwx(
  loaded: Loaded & { readonly others: readonly OtherFile[] },
  options: AwxOptions,
): Promise<Loaded> {
  if (!mayHoldAwx(loaded.others)) return loaded;
  const { compileAwx } = await import("../awx/compile.ts");
  const compiled = compileAwx(loaded.others, options);
  return {
    manifests: [...loaded.manifests, ...compiled.manifests],
    problems: [...loaded.problems, ...compiled.problems],
  };
}
