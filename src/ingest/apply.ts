import type { Db } from '../db/database.js';
import { Priority, queueRelays } from '../db/dirty.js';
import { queueRefills } from '../db/history/refills.js';
import { type MonitorTally, refreshMedianGaps, saveAnnouncements, tallyMonitors } from '../db/monitors.js';
import { deleteLatest, insertReports, type Pair, readStandingReports, saveLatest } from '../db/reports.js';
import { applyWithdrawals } from '../db/withdrawals.js';
import { LATE_SECONDS } from '../model/history.js';
import { type Latest, pairKey, withReport } from '../model/latest.js';
import { toSeconds } from '../runtime/timing.js';
import type { Meaning } from './meaning.js';

export interface Meaningful {
  pubkey: string;
  live: boolean;
  meaning: Meaning;
}

/** What a batch changes beside the reports themselves. */
class Effects {
  readonly tallies = new Map<string, MonitorTally>();
  readonly dirty = new Map<string, Priority>();
  /** Monitors whose median gap may have moved. */
  readonly paced = new Set<string>();
  /** For each relay, from when on its history may be out of date. */
  readonly refills = { trusted: new Map<string, number>(), untrusted: new Map<string, number>() };

  tally(pubkey: string): MonitorTally {
    const tally = this.tallies.get(pubkey) ?? { pubkey, timed: false, newestAt: null, addedRelays: 0 };
    this.tallies.set(pubkey, tally);
    return tally;
  }

  recompute(relayUrl: string, priority: Priority): void {
    if (priority < (this.dirty.get(relayUrl) ?? Number.POSITIVE_INFINITY)) this.dirty.set(relayUrl, priority);
  }

  refill(relayUrl: string, from: number, trusted: boolean): void {
    const relays = trusted ? this.refills.trusted : this.refills.untrusted;
    relays.set(relayUrl, Math.min(from, relays.get(relayUrl) ?? from));
  }
}

/** Brings the reports, the latest reports, the monitors and the aggregator's queue in line with newly stored events. */
export async function applyMeanings(
  db: Db,
  events: Meaningful[],
  knownPairs: ReadonlyMap<string, Latest>,
  { trusted, nowMs }: { trusted: ReadonlySet<string>; nowMs: number },
): Promise<void> {
  const effects = new Effects();
  const now = toSeconds(nowMs);
  await addReports(db, events, knownPairs, { trusted, now }, effects);

  const withdrawals = events.flatMap(({ meaning }) => (meaning.type === 'withdrawal' ? meaning.withdrawals : []));
  await rebuildPairs(db, await applyWithdrawals(db, withdrawals), trusted, effects);

  const announcements = events.flatMap(({ meaning }) =>
    meaning.type === 'announcement' ? [meaning.announcement] : [],
  );
  await saveAnnouncements(db, announcements);
  for (const { pubkey, frequency } of announcements) if (frequency === undefined) effects.paced.add(pubkey);

  for (const announced of await tallyMonitors(db, [...effects.tallies.values()])) effects.paced.delete(announced);
  await refreshMedianGaps(db, [...effects.paced]);
  await queueRelays(db, [...effects.dirty], nowMs);
  await queueRefills(db, effects.refills.trusted, { trusted: true, now });
  await queueRefills(db, effects.refills.untrusted, { trusted: false, now });
}

async function addReports(
  db: Db,
  events: Meaningful[],
  knownPairs: ReadonlyMap<string, Latest>,
  { trusted, now }: { trusted: ReadonlySet<string>; now: number },
  effects: Effects,
): Promise<void> {
  const reports = events.flatMap(({ meaning, live }) =>
    meaning.type === 'report' ? [{ ...meaning.report, live }] : [],
  );
  const withdrawn = await insertReports(db, reports, now);
  const changed = new Map<string, Latest>();
  for (const report of reports) {
    // A withdrawn report still shows that its monitor was at work, and how it reports.
    const tally = effects.tally(report.monitor);
    tally.timed ||= report.timed;
    tally.newestAt = Math.max(tally.newestAt ?? 0, report.createdAt);
    if (withdrawn.has(report.id)) continue;

    const key = pairKey(report);
    const before = changed.get(key) ?? knownPairs.get(key);
    const after = withReport(before, report);
    const matters = [after.latestId, after.timedId, after.firstId].includes(report.id);
    if (matters || after.previousAt !== before?.previousAt) changed.set(key, after);
    if (!before) tally.addedRelays += 1;
    if (after.previousAt !== null) effects.paced.add(report.monitor);
    if (!report.live || now - report.createdAt > LATE_SECONDS) {
      // It also casts doubt on the silence since the report before it: there may have been others.
      const from = Math.min(report.createdAt - 1, before?.latestAt ?? report.createdAt);
      effects.refill(report.relayUrl, from, trusted.has(report.monitor));
    }
    if (matters) {
      const urgency = report.live ? Priority.live : Priority.backfill;
      effects.recompute(report.relayUrl, trusted.has(report.monitor) ? urgency : Priority.open);
    }
  }
  await saveLatest(db, [...changed.values()]);
}

/** After a withdrawal, the reports that are left take over. */
async function rebuildPairs(db: Db, pairs: Pair[], trusted: ReadonlySet<string>, effects: Effects): Promise<void> {
  const rebuilt = new Map<string, Latest>();
  for (const report of await readStandingReports(db, pairs)) {
    rebuilt.set(pairKey(report), withReport(rebuilt.get(pairKey(report)), report));
  }
  const emptied = pairs.filter((pair) => !rebuilt.has(pairKey(pair)));
  await saveLatest(db, [...rebuilt.values()]);
  await deleteLatest(db, emptied);
  for (const { monitor } of emptied) effects.tally(monitor).addedRelays -= 1;
  for (const { relayUrl, monitor } of pairs) {
    effects.recompute(relayUrl, trusted.has(monitor) ? Priority.bulk : Priority.open);
    effects.paced.add(monitor);
  }
}
