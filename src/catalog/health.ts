import type { Db } from '../db/database.js';
import { countCurrentReports, readSourceHealth, type SourceHealthRow } from '../db/health.js';
import { countPublishRelays } from '../db/own-monitor.js';
import { within } from '../runtime/timing.js';
import type { Catalog } from './catalog.js';

const TIMEOUT_MS = 2_000;

export interface SourceHealth {
  url: string;
  connected: boolean;
  synced: boolean;
  lastEventAt: number | null;
  lastError: string | null;
  gaps: number;
}

export interface HealthReport {
  status: 'ok' | 'degraded' | 'error';
  ready: boolean;
  observationCount: number;
  /** How many relays the own monitor publishes to. */
  transport: number;
  sources: SourceHealth[];
  database: { connected: boolean };
}

/** Asks the database at each check, and answers from what it last knew when that takes too long. */
export class Health {
  readonly #db: Db;
  readonly #catalog: Catalog;
  readonly #configured: string[] | undefined;
  #known: { rows: SourceHealthRow[]; observationCount: number; transport: number } | undefined;
  #reading: Promise<void> | undefined;
  #ready = false;

  /** Without `configured` sources, they are the ones that some ingest process follows. */
  constructor(db: Db, catalog: Catalog, configured: string[] | undefined) {
    this.#db = db;
    this.#catalog = catalog;
    this.#configured = configured;
  }

  async check(): Promise<HealthReport> {
    const connected = await within(TIMEOUT_MS, this.#read()).then(
      () => true,
      () => false,
    );
    const sources = this.#sources(connected);
    const noSources = sources.length === 0 && (connected || this.#configured !== undefined);
    this.#ready ||= this.#catalog.size > 0 || noSources || sources.some(({ synced }) => synced);
    return {
      status: connected ? statusOf(sources) : 'error',
      ready: this.#ready,
      observationCount: this.#known?.observationCount ?? 0,
      transport: this.#known?.transport ?? 0,
      sources,
      database: { connected },
    };
  }

  /** Once true it stays true, and costs no query. */
  async isReady(): Promise<boolean> {
    return this.#ready || (await this.check()).ready;
  }

  /** Checks that come together share one read, so that a dead database ties up one connection at most. */
  #read(): Promise<void> {
    this.#reading ??= (async () => {
      const rows = await readSourceHealth(this.#db);
      const observationCount = await countCurrentReports(this.#db);
      this.#known = { rows, observationCount, transport: await countPublishRelays(this.#db) };
    })().finally(() => {
      this.#reading = undefined;
    });
    return this.#reading;
  }

  #sources(databaseConnected: boolean): SourceHealth[] {
    const rows = this.#known?.rows ?? [];
    const urls = this.#configured ?? rows.filter(({ listed }) => listed).map(({ url }) => url);
    return urls.map((url) => {
      const row = rows.find((candidate) => candidate.url === url);
      return {
        url,
        connected: databaseConnected && (row?.connected ?? false),
        synced: this.#catalog.position >= (row?.synced_at_position ?? Infinity),
        lastEventAt: row?.last_event_at ?? null,
        lastError: row?.last_error ?? null,
        gaps: row?.gaps ?? 0,
      };
    });
  }
}

function statusOf(sources: SourceHealth[]): HealthReport['status'] {
  if (sources.every(({ connected, lastError }) => connected && lastError === null)) return 'ok';
  return sources.some(({ connected }) => connected) ? 'degraded' : 'error';
}
