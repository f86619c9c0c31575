import { LRUCache } from "lru-cache";
import type { Registry } from "prom-client";
import type { RunEnd } from "../runs/history/format.ts";
import type { RunObserver, RunStates, TemplateState } from "../runs/watch/run-states.ts";
import { timeMs } from "../runs/workflow.ts";
import { RunCounters } from "./run-counters.ts";
import { addRunGauges } from "./run-gauges.ts";
import { Scrapers } from "./scrapers.ts";

/** A count that no scraper has seen yet. */
interface Observation {
  readonly id?: string;
  readonly template: string;
  readonly at: number;
  apply(): void;
}

interface AppSeries {
  source?: { readonly signal: AbortSignal; read(): RunStates | undefined };
  /** When the source was first found stopped. */
  stoppedAt?: number;
  /** For each template with counters, the serial number of the first scrape that shows its histograms, if any. */
  readonly templates: Map<string, number | undefined>;
  readonly unseen: Set<Observation>;
}

/** If nobody scrapes for this long, a count is taken as seen. */
const MAX_UNSEEN_MS = 5 * 60_000;
/** While an app is reloaded, its gauges keep their values for up to this long. */
const RELOAD_MS = 2 * 60_000;
/** The histograms of a template that ran within this time begin with the service, and the others with the next run. */
const RECENT_RUN_MS = 24 * 3_600_000;
const REMEMBERED_ENDS = 20_000;

/**
 * `increase` misses whatever a series holds when it first appears. So a count waits until every scraper has seen its
 * series at zero, and its app learns when it has been scraped, so that the next leader can count what has not.
 */
export class RunMetrics implements RunObserver {
  readonly scrapers = new Scrapers();
  readonly #registry: Registry;
  readonly #counters: RunCounters;
  readonly #setGauges: (apps: ReadonlyMap<string, RunStates>) => void;
  readonly #apps = new Map<string, AppSeries>();
  /** By app and id. An app that is reloaded gives again the ends that it does not know to be seen. */
  readonly #ends = new LRUCache<string, Promise<void>>({ max: REMEMBERED_ENDS });

  constructor(registry: Registry) {
    this.#registry = registry;
    this.#counters = new RunCounters(registry);
    this.#setGauges = addRunGauges(registry);
    const isOld = ({ at }: Observation): boolean => at < performance.now() - MAX_UNSEEN_MS;
    setInterval(() => this.#apply(isOld), MAX_UNSEEN_MS / 5).unref();
  }

  track(app: string, read: () => RunStates | undefined, signal: AbortSignal): void {
    Object.assign(this.#seriesOf(app), { source: { read, signal }, stoppedAt: undefined });
  }

  /** What no scraper has seen is dropped, because the app's journal still has it. */
  removeApp(app: string): void {
    const series = this.#apps.get(app);
    this.#apps.delete(app);
    for (const template of series?.templates.keys() ?? []) this.#counters.close(app, template);
    for (const { id } of series?.unseen ?? []) this.#ends.delete(`${app} ${id}`);
  }

  queued(app: string, template: string, seconds: number): void {
    this.#observe(app, { template, apply: () => this.#counters.queued(app, template, seconds) });
  }

  finished(app: string, end: RunEnd): Promise<void> {
    const { id, template } = end;
    const observe = (onSeen: () => void): void => {
      const apply = (): void => {
        this.#counters.finished(app, end);
        onSeen();
      };
      this.#observe(app, { id, template, apply });
    };
    const seen = this.#ends.get(`${app} ${id}`) ?? new Promise(observe);
    this.#ends.set(`${app} ${id}`, seen);
    return seen;
  }

  /** Returns the text of the whole registry. `scraper` tells one Prometheus from another, and is absent for others. */
  scrape(scraper?: string): Promise<string> {
    const states = this.#readStates();
    this.#setGauges(states);
    for (const [app, { templates }] of states) this.#updateCounters(app, templates);
    const seenUntil = this.scrapers.begin(scraper);
    this.#apply(({ template }, { templates }) => (templates.get(template) ?? 0) <= seenUntil);
    return this.#registry.metrics();
  }

  #seriesOf(app: string): AppSeries {
    const series = this.#apps.get(app) ?? { templates: new Map(), unseen: new Set() };
    this.#apps.set(app, series);
    return series;
  }

  #observe(app: string, observation: Omit<Observation, "at">): void {
    this.#open(app, observation.template, true);
    this.#seriesOf(app).unseen.add({ ...observation, at: performance.now() });
  }

  #open(app: string, template: string, withHistograms: boolean): void {
    const { templates } = this.#seriesOf(app);
    if (!templates.has(template)) this.#counters.openTotals(app, template);
    const isOpening = withHistograms && templates.get(template) === undefined;
    if (isOpening) this.#counters.openHistograms(app, template);
    templates.set(template, isOpening ? this.scrapers.next : templates.get(template));
  }

  #readStates(): Map<string, RunStates> {
    const all = new Map<string, RunStates>();
    for (const [app, series] of this.#apps) {
      if (series.source?.signal.aborted) series.stoppedAt ??= performance.now();
      const isStale = series.stoppedAt !== undefined && series.stoppedAt < performance.now() - RELOAD_MS;
      const states = isStale ? undefined : series.source?.read();
      if (states) all.set(app, states);
    }
    return all;
  }

  /** Opens and closes counters, so that they are those of the templates that the app has now. */
  #updateCounters(app: string, states: readonly TemplateState[]): void {
    const { templates, unseen } = this.#seriesOf(app);
    for (const { template, active, last } of states)
      this.#open(app, template, active > 0 || timeMs(last?.finishedAt) > Date.now() - RECENT_RUN_MS);
    const wanted = new Set([...states, ...unseen].map(({ template }) => template));
    for (const template of templates.keys()) {
      if (!wanted.has(template) && templates.delete(template)) this.#counters.close(app, template);
    }
  }

  /** An app that has stopped could not note that a count was seen, so its counts wait for whoever follows. */
  #apply(isDue: (observation: Observation, series: AppSeries) => boolean): void {
    for (const series of this.#apps.values()) {
      for (const observation of series.source?.signal.aborted ? [] : series.unseen) {
        if (isDue(observation, series) && series.unseen.delete(observation)) observation.apply();
      }
    }
  }
}
