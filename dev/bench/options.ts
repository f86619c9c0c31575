import { resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { ROWS, type RowName } from "./rows.ts";

export interface Options {
  readonly folder?: string;
  readonly templates: number;
  readonly runs: number;
  readonly rows: readonly RowName[];
  readonly chart?: string;
}

const ROW_NAMES = Object.keys(ROWS) as RowName[];

export function parseOptions(): Options {
  return new Command("npm run bench --")
    .description("Measures millrace beside its peers, on an API server of its own.")
    .option("--folder <path>", "manifests of your own, in place of the generated ones", parsePath)
    .option("--templates <count>", "the size of the generated workload", parseCount, 1000)
    .option("--runs <count>", "how often each contender deploys", parseCount, 3)
    .option("--rows <names>", "what to measure, separated by commas", parseRows, ROW_NAMES)
    .option("--chart <file>", "write a chart of the medians, as SVG", parsePath)
    .exitOverride()
    .parse()
    .opts();
}

/** npm runs a script in the package's folder, wherever it was called. */
function parsePath(path: string): string {
  return resolve(process.env.INIT_CWD ?? ".", path);
}

function parseCount(text: string): number {
  if (!/^[1-9]\d{0,4}$/.test(text)) throw new InvalidArgumentError("Use a whole number from 1 to 99999.");
  return Number(text);
}

function parseRows(text: string): RowName[] {
  const names = text.split(",").map((name) => name.trim());
  if (!names.every((name) => Object.hasOwn(ROWS, name))) throw new InvalidArgumentError(`Use ${ROW_NAMES.join(", ")}.`);
  return ROW_NAMES.filter((name) => names.includes(name));
}
