import type { Problem } from "../../model/problem.ts";
import { AWX_RULES, type AwxRuleName } from "../model/rules.ts";
import type { Source } from "./source.ts";

/** Gathers problems, each once, and knows which pieces of work met an error. */
export class Report {
  readonly #problems = new Map<string, Problem>();
  #failures = 0;

  get problems(): readonly Problem[] {
    return [...this.#problems.values()];
  }

  add(rule: AwxRuleName, at: Source, message: string, part?: "key"): undefined {
    const { severity } = AWX_RULES[rule];
    if (severity === "error") this.fail();
    const key = JSON.stringify([at.file, at.path, message]);
    const { file, line, column } = at.locate(at.path, part);
    this.#problems.set(`${line} ${key}`, { severity, rule, file, line, column, message });
  }

  /** Fails the work at hand for a cause that has been reported already. */
  fail(): undefined {
    this.#failures += 1;
  }

  /** The result, unless an error came up on the way to it. */
  attempt<T>(work: () => T | undefined): T | undefined {
    const before = this.#failures;
    const result = work();
    return this.#failures === before ? result : undefined;
  }
}
