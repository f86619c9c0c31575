import type { Locate } from "../model/manifest.ts";
import type { Problem } from "../model/problem.ts";
import { readingProblem } from "../model/reading-rules.ts";
import type { Dialect } from "./dialect.ts";
import { type AliasUsage, evaluate, type ValueProblem } from "./evaluate.ts";
import { KUBECTL } from "./kubectl.ts";
import { locator, placeFinder } from "./locate.ts";
import { type Piece, parserInput, splitPieces } from "./split.ts";
import { parseSyntax, YamlError } from "./syntax.ts";

/** After this many broken documents, the rest of a file is not read. */
const MAX_BROKEN_DOCUMENTS = 100;

export interface YamlDocument {
  readonly value: unknown;
  readonly locate: Locate;
  /** The problems that left the rest readable, such as a repeated key. */
  readonly problems: readonly Problem[];
}

export interface YamlFile {
  /** The documents, except those that are empty or could not be read. */
  readonly documents: readonly YamlDocument[];
  readonly problems: readonly Problem[];
}

/** Reads YAML or JSON. Errors in the text are returned as problems. */
export function readYaml(text: string, file: string, dialect: Dialect = KUBECTL): YamlFile {
  const parts = [...readYamlInSteps(text, file, dialect)];
  return { documents: parts.flatMap((part) => part.documents), problems: parts.flatMap((part) => part.problems) };
}

/** Yields one document at a time, so that a caller can pause in a long file. */
export function* readYamlInSteps(text: string, file: string, dialect: Dialect = KUBECTL): Generator<YamlFile> {
  const usage: AliasUsage = { values: 0, characters: 0 };
  let broken = 0;
  for (const piece of splitPieces(text)) {
    if (piece.text.trim() === "") continue;
    try {
      yield { documents: readPiece(piece, file, dialect, usage), problems: [] };
    } catch (error) {
      if (!(error instanceof YamlError)) throw error;
      yield { documents: [], problems: problemsOf([error], piece, file, dialect) };
      if (error.rule === "limit-exceeded" || ++broken === MAX_BROKEN_DOCUMENTS) return;
    }
  }
}

function readPiece(piece: Piece, file: string, dialect: Dialect, usage: AliasUsage): YamlDocument[] {
  const slashedText = dialect.strict && !piece.json && piece.text.includes("\\/") ? piece.text : undefined;
  return parseSyntax(parserInput(piece)).flatMap((root, index) => {
    const { value, problems } = evaluate(root, (piece.json && dialect.json) || dialect, usage, slashedText);
    if (value === null && problems.length === 0) return [];
    return {
      value,
      locate: locator(piece, index, file, dialect),
      problems: problemsOf(problems, piece, file, dialect),
    };
  });
}

function problemsOf(problems: readonly ValueProblem[], piece: Piece, file: string, dialect: Dialect): Problem[] {
  if (problems.length === 0) return [];
  const placeAt = placeFinder(piece, file, dialect);
  return problems.map(({ rule, offset, message }) => readingProblem(rule, placeAt(offset), message));
}
