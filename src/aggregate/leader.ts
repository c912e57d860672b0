import { readAggregator, saveAppliedPolicy, saveHeartbeat } from '../db/aggregator.js';
import type { Db } from '../db/database.js';
import { type Claim, claimRelays, Priority, queueAllRelays, queueByBasis, queueRelaysOf } from '../db/dirty.js';
import { queueRefillOfAll, queueRefillsOf } from '../db/history/refills.js';
import { Channel, notify } from '../db/notify.js';
import { readPolicy } from '../db/policy.js';
import { readDeadlinesAfter } from '../db/states.js';
import { recordAbsence } from '../db/status-intervals.js';
import { ABSENCE_SECONDS } from '../model/history.js';
import type { Policy } from '../model/policy.js';
import type { Context } from '../runtime/context.js';
import { toSeconds } from '../runtime/timing.js';
import { Allowance, type OpenLogLimit } from './allowance.js';
import { Chores } from './history/chores.js';
import type { RetentionSettings } from './history/retention.js';
import { MonitorBook } from './monitor-book.js';
import { recompute } from './recompute.js';
import { Schedule, WALL_CLOCK } from './schedule.js';
import { SyncWatch } from './syncs.js';

/** A live report waits for the round under way, so rounds are short unless a sync is waiting for many. */
const RELAYS_PER_ROUND = {
  usual: { maxRelays: 25 },
  afterLive: { maxRelays: 25, maxOthers: 5 },
  syncing: { maxRelays: 100 },
};
/** However large untrusted reports are, a round reads little more than this of them. */
const FOOTPRINT_PER_ROUND = 1024 ** 2;
const HEARTBEAT_SECONDS = 5;
/** While a backfill is under way, its relays get one part of the time in this many. */
const BACKFILL_SHARE = 20;

export interface LeaderSettings extends RetentionSettings {
  openLog?: OpenLogLimit;
}

/**
 * What the leading aggregator keeps in memory, and its rounds of work. It writes only through the session that holds
 * the lock, so a leader that lost the lock cannot write. After any error it is thrown away and loaded anew.
 */
export class Leader {
  readonly #db: Db;
  readonly #context: Context;
  readonly #settings: Policy;
  readonly #monitors: MonitorBook;
  readonly #chores: Chores;
  readonly #openLog: Allowance;
  readonly #schedule = new Schedule();
  readonly #syncs = new SyncWatch();
  #appliedPolicy: string | null = null;
  #heartbeatAt: number | null = null;
  #hadLive = false;
  #backfillTurn = performance.now() + 1_000;

  private constructor(db: Db, context: Context, settings: LeaderSettings, monitors: MonitorBook) {
    this.#db = db;
    this.#context = context;
    this.#settings = settings.policy;
    this.#monitors = monitors;
    this.#openLog = new Allowance(settings.openLog);
    this.#chores = new Chores(db, context, settings, (pubkeys) => monitors.forget(pubkeys));
  }

  static async load(session: Db, context: Context, settings: LeaderSettings): Promise<Leader> {
    const leader = new Leader(session, context, settings, await MonitorBook.load(session));
    const { policy, heartbeatAt } = await readAggregator(session);
    leader.#appliedPolicy = policy;
    leader.#heartbeatAt = heartbeatAt;
    for (let after: string | undefined = ''; after !== undefined; ) {
      const rows: { relayUrl: string; deadlines: string }[] = await readDeadlinesAfter(session, after, 2_000);
      for (const { relayUrl, deadlines } of rows) leader.#schedule.set(relayUrl, JSON.parse(deadlines));
      after = rows.at(-1)?.relayUrl;
    }
    return leader;
  }

  /** How long it can rest if no work comes. */
  get restMs(): number {
    return this.#chores.restMs;
  }

  /** One transaction on one snapshot, so that clocks and reports belong together. True when there may be more to do. */
  async round(): Promise<boolean> {
    const { metrics, now } = this.#context;
    const started = performance.now();
    const claims = await this.#db
      .transaction()
      .setIsolationLevel('repeatable read')
      .execute((transaction) => this.#work(transaction));
    const live = claims.filter(({ priority }) => priority === Priority.live);
    for (const { queuedAtMs } of live) metrics.lag.observe(Math.max(0, now() - queuedAtMs) / 1000);
    this.#hadLive = live.length > 0;
    if (claims.some(({ priority }) => priority === Priority.backfill)) {
      this.#backfillTurn = started + Math.min(5_000, (performance.now() - started) * BACKFILL_SHARE);
    }
    if (!this.#syncs.waiting) await this.#chores.takeTurn(claims.length > 0);
    return claims.length > 0 || this.#syncs.waiting;
  }

  async #work(db: Db): Promise<Claim[]> {
    const policy = await readPolicy(db, this.#settings);
    const nowMs = this.#context.now();
    await this.#beat(db, toSeconds(nowMs));
    await this.#queueWhatFellDue(db, policy, nowMs);
    await this.#syncs.notice(db);

    const spareTime = this.#syncs.waiting || performance.now() >= this.#backfillTurn;
    const takesOpen = this.#openLog.remains(nowMs);
    const claims = await claimRelays(db, {
      priorities: [
        Priority.live,
        Priority.bulk,
        ...(spareTime ? [Priority.backfill] : []),
        ...(takesOpen ? [Priority.open] : []),
      ],
      trusted: policy.trustedMonitors.map(({ pubkey }) => pubkey),
      ...RELAYS_PER_ROUND[this.#syncs.waiting ? 'syncing' : this.#hadLive ? 'afterLive' : 'usual'],
      maxFootprint: FOOTPRINT_PER_ROUND,
    });
    const inputs = { policy, monitors: this.#monitors.views, schedule: this.#schedule, openLog: this.#openLog, nowMs };
    const urls = claims.map(({ relayUrl }) => relayUrl);
    const { changed, stale } = urls.length > 0 ? await recompute(db, urls, inputs) : { changed: 0, stale: [] };
    await queueByBasis(db, stale, nowMs);

    const maxPriority = takesOpen ? Priority.open : Priority.backfill;
    const confirmed = await this.#syncs.confirm(db, { extended: stale.length > 0, maxPriority }, () =>
      this.#chores.refiller.synced(db, { policy, nowMs }),
    );
    if (changed > 0 || confirmed) await notify(db, Channel.changes);
    return claims;
  }

  /** States change without a report when the policy does, when a monitor does, and when a clock passes a deadline. */
  async #queueWhatFellDue(db: Db, policy: Policy, nowMs: number): Promise<void> {
    const now = toSeconds(nowMs);
    const serialised = JSON.stringify(policy);
    if (serialised !== this.#appliedPolicy) {
      await queueAllRelays(db, nowMs);
      await saveAppliedPolicy(db, serialised);
      this.#appliedPolicy = serialised;
    }
    const trusted = policy.trustedMonitors.map(({ pubkey }) => pubkey);
    await queueRelaysOf(db, await this.#monitors.refresh(db, now, trusted), trusted, nowMs);
    await queueRefillsOf(db, this.#monitors.takeLeaps(now, trusted), trusted, now);
    const due = this.#schedule.takeDue((clock) =>
      clock === WALL_CLOCK ? now : Math.min(now, this.#monitors.views.get(clock)?.clock ?? 0),
    );
    await queueByBasis(db, [...due], nowMs);
  }

  async #beat(db: Db, now: number): Promise<void> {
    const last = this.#heartbeatAt;
    if (last !== null && Math.abs(now - last) < HEARTBEAT_SECONDS) return;
    if (last !== null && now - last > ABSENCE_SECONDS) {
      await recordAbsence(db, last, now);
      await queueRefillOfAll(db, last, now);
    }
    await saveHeartbeat(db, now);
    this.#heartbeatAt = now;
  }
}
