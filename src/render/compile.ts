import type { AwxOptions } from "../awx/model/options.ts";
import { mayHoldAwx } from "../awx/recognise.ts";
import type { Loaded, OtherFile } from "../model/manifest.ts";

/** The last compilation, which stands for as long as the same files come in. */
export interface AwxCache {
  last?: { readonly files: readonly OtherFile[]; readonly compiled: Loaded | undefined };
}

/** Adds the objects that the AWX definitions among an app's files stand for. */
export async function withAwx(
  loaded: Loaded & { readonly others: readonly OtherFile[] },
  options: AwxOptions,
  cache: AwxCache = {},
): Promise<Loaded> {
  const files = loaded.others;
  if (cache.last?.files.length !== files.length || cache.last.files.some((file, index) => file !== files[index])) {
    const compiler = mayHoldAwx(files) ? await import("../awx/compile.ts") : undefined;
    cache.last = { files, compiled: compiler?.compileAwx(files, options) };
  }
  const { compiled } = cache.last;
  if (!compiled) return loaded;
  return {
    manifests: [...loaded.manifests, ...compiled.manifests],
    problems: [...loaded.problems, ...compiled.problems],
  };
}
