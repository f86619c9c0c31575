import { didYouMean } from "../../lib/suggest.ts";
import { distinctSlugs } from "../model/names.ts";
import { type Catalogue, mayShareOrganization } from "../read/catalogue.ts";
import { Definition, type Entry, KINDS, type Kind } from "../read/definition.ts";
import type { Report } from "../read/report.ts";
import type { Source } from "../read/source.ts";
import type { Reference } from "../read/values.ts";

type BuildFn<T> = (builder: Builder, definition: Definition) => T | undefined;

/** Builds each entry when it is first used, so that an error affects only what depends on that entry. */
export class Builder {
  readonly report: Report;
  /** The entries that are being built, outermost first. */
  readonly stack: Entry[] = [];
  readonly #catalogue: Catalogue;
  readonly #built = new Map<Entry, unknown>();
  readonly #secrets = new Set<string>();
  readonly #keys: ReadonlyMap<Entry, string>;

  constructor(catalogue: Catalogue, report: Report) {
    this.#catalogue = catalogue;
    this.report = report;
    const families: Kind[][] = [["workflow_job_template", "job_template"], ["project"], ["inventory"], ["credential"]];
    const identity = ({ kind, organization, parent, name }: Entry): string =>
      [kind, organization, parent, name].join("/");
    const keys = families.map((kinds) => distinctSlugs(this.all(...kinds), ({ name }) => name, identity));
    this.#keys = new Map(keys.flatMap((family) => [...family]));
  }

  all(...kinds: readonly Kind[]): readonly Entry[] {
    return kinds.flatMap((kind) => this.#catalogue.entries.get(kind) ?? []);
  }

  /** Returns the hosts, groups, sources, nodes or schedules that belong to `parent`. */
  within(parent: Entry, kind: Kind): readonly Entry[] {
    return this.all(kind).filter((entry) => entry.parent === parent.name && mayShareOrganization(entry, parent));
  }

  organization(name: string | undefined): Definition | undefined {
    const entry = this.all("organization").find((candidate) => candidate.name === name);
    return entry && new Definition(entry, this.report);
  }

  /** Returns a Kubernetes name that is unique among the entries of the same family. */
  keyOf(entry: Entry): string {
    return this.#keys.get(entry) ?? entry.name;
  }

  /** Reports that a Secret is needed, at its first use only. */
  needSecret(at: Source, advice: string): void {
    if (!this.#secrets.has(advice)) this.report.add("awx-secret-needed", at, advice);
    this.#secrets.add(advice);
  }

  hasBuilt(entry: Entry): boolean {
    return this.#built.has(entry);
  }

  /** Caches by entry, so each kind must have one `make`. A failed entry fails its users, but is reported once. */
  build<T>(entry: Entry, make: BuildFn<T>): T | undefined {
    if (!this.#built.has(entry)) {
      this.stack.push(entry);
      const built = this.report.attempt(() => make(this, new Definition(entry, this.report)));
      this.#built.set(entry, built);
      this.stack.pop();
    }
    return (this.#built.get(entry) as T | undefined) ?? this.report.fail();
  }

  /** Returns the entries that a reference may mean. If several match, those in the referrer's organization win. */
  candidates(kinds: readonly Kind[], reference: Reference, referrer: Entry): readonly Entry[] {
    const named = this.all(...kinds).filter(
      (entry) =>
        entry.name === reference.name &&
        mayShareOrganization(entry, reference) &&
        (!reference.inventory || entry.parent === reference.inventory),
    );
    return kinds.flatMap((kind) => {
      const matches = named.filter((entry) => entry.kind === kind);
      const sameOrganization = matches.filter(
        ({ organization }) => organization === (reference.organization ?? referrer.organization),
      );
      return sameOrganization.length > 0 ? sameOrganization : matches;
    });
  }

  /** Returns the only candidate, or reports that the reference is unknown or ambiguous. */
  pick(kinds: readonly Kind[], reference: Reference, found: readonly Entry[]): Entry | undefined {
    if (found.length === 1) return found[0];
    const { name, organization, source } = reference;
    const noun = kinds.length === 1 && kinds[0] ? KINDS[kinds[0]].noun : "template";
    const names = this.all(...kinds).map((entry) => entry.name);
    const hint = didYouMean(name, names);
    const message =
      found.length === 0
        ? `No file defines the ${noun} "${name}"${organization ? ` of organization "${organization}"` : ""}.${hint}`
        : `"${name}" could be ${found.map(describeCandidate).join(" or ")}. Write it as {name, type, organization}.`;
    return this.report.add("awx-unknown-reference", source, message);
  }

  resolve<T>(kind: Kind, reference: Reference | undefined, referrer: Entry, make: BuildFn<T>): T | undefined {
    const entry = reference && this.pick([kind], reference, this.candidates([kind], reference, referrer));
    return entry && this.build(entry, make);
  }
}

function describeCandidate({ kind, organization, parent }: Entry): string {
  const owner = [parent, organization].filter(Boolean).join(", ");
  return `the ${KINDS[kind].noun}${owner ? ` (${owner})` : ""}`;
}
