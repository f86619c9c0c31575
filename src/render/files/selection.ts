import picomatch from "picomatch";
import { isWithin } from "./tree-reader.ts";

/** Applies `include` and `exclude` to paths that are relative to the app's folder. */
export interface Selection {
  takesFile(path: string): boolean;
  /** Returns whether any file in the folder could be selected. */
  entersFolder(path: string): boolean;
}

export function selectionOf(include: readonly string[] = [], exclude: readonly string[] = []): Selection {
  const isNegated = (pattern: string): boolean => /^!(?!\()/.test(pattern);
  const wanted = include.filter((pattern) => !isNegated(pattern)).map(globOf);
  const included = matcher(wanted);
  const unwanted = [...exclude, ...include.filter(isNegated).map((pattern) => pattern.slice(1))];
  const excluded = matcher(unwanted.filter((pattern) => !isNegated(pattern)).map(globOf));
  const reincluded = unwanted.filter(isNegated).map((pattern) => globOf(pattern.slice(1)));
  const isReincluded = matcher(reincluded);
  const [mayBeWanted, mayBeReincluded] = [reaches(wanted), reaches(reincluded)];
  return {
    takesFile: (path) => (wanted.length === 0 || included(path)) && (!excluded(path) || isReincluded(path)),
    entersFolder: (path) => (wanted.length === 0 || mayBeWanted(path)) && (!excluded(path) || mayBeReincluded(path)),
  };
}

/** As in .gitignore, a pattern with no slash before its end matches at any depth. */
function globOf(pattern: string): string {
  const trimmed = pattern.replace(/\/+$/, "");
  if (trimmed === "." || trimmed === "") return "**";
  return trimmed.includes("/") ? trimmed.replace(/^\.?\//, "") : `**/${trimmed}`;
}

/** A glob that matches a folder matches all that is in it. */
function matcher(globs: readonly string[]): (path: string) => boolean {
  if (globs.length === 0) return () => false;
  const matches = picomatch([...globs], { dot: true });
  return (path) => path.split("/").some((_, index, steps) => matches(steps.slice(0, index + 1).join("/")));
}

function reaches(globs: readonly string[]): (folder: string) => boolean {
  const bases = globs.map((glob) => picomatch.scan(glob, { unescape: true }).base);
  return (folder) => bases.some((base) => isWithin(folder, base) || isWithin(base, folder));
}
