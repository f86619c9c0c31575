import type { Problem } from "../../model/problem.ts";
import { AWX_RULES, type AwxRuleName } from "../model/rules.ts";
import type { Source } from "./source.ts";

/** Collects problems without duplicates, and tracks whether a piece of work had an error. */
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

  /** Fails the current `attempt` for an error that is already reported. */
  fail(): undefined {
    this.#failures += 1;
  }

  /** Returns the result of `work`, or undefined if it reported an error. */
  attempt<T>(work: () => T | undefined): T | undefined {
    const before = this.#failures;
    const result = work();
    return this.#failures === before ? result : undefined;
  }
}
