import { aliasKey } from '../consensus/alias.js';
import { type Decision, decide, type Observation } from '../consensus/decide.js';
import type { MonitorView } from '../consensus/monitor.js';
import type { Db } from '../db/database.js';
import { readDecidingObservations, type StoredObservation } from '../db/reports.js';
import { appendChanges, deleteStates, type NewChange, readStateRows, type StateRow, saveStates } from '../db/states.js';
import type { Policy } from '../model/policy.js';
import { readReport } from '../model/report.js';
import { toSeconds } from '../runtime/timing.js';
import { resolveAliases } from './aliases.js';
import type { Allowance } from './allowance.js';
import { LiveHistory } from './history/live.js';
import { removal, revise } from './revise.js';
import type { Schedule } from './schedule.js';
import { inSlices } from './slices.js';

const RELAYS_PER_READ = 25;

export interface Inputs {
  policy: Policy;
  monitors: ReadonlyMap<string, MonitorView>;
  schedule: Schedule;
  openLog: Allowance;
  nowMs: number;
}

/** Writes the states, their history and the change log. Returns the other relays that this has put out of date. */
export async function recompute(db: Db, relayUrls: string[], inputs: Inputs) {
  const { schedule, openLog, nowMs } = inputs;
  const [decisions, storedRows] = await Promise.all([decideAll(db, relayUrls, inputs), readStateRows(db, relayUrls)]);
  const stored = new Map(storedRows.map((row) => [row.relayUrl, row]));
  const relays = relayUrls.map((relayUrl) => {
    const decision = decisions.get(relayUrl);
    const after = decision && {
      aliasKey: aliasKey(relayUrl, decision.state.nip11) ?? null,
      basis: decision.state.basis,
    };
    return { relayUrl, decision, before: stored.get(relayUrl), after };
  });
  const aliases = await resolveAliases(db, relays);

  const rows: StateRow[] = [];
  const changes: NewChange[] = [];
  const history = new LiveHistory(toSeconds(nowMs));
  await inSlices(relays, ({ relayUrl, decision, before, after }) => {
    if (before) schedule.clear(relayUrl, JSON.parse(before.deadlines));
    if (decision) {
      const alias = { aliasKey: after?.aliasKey ?? null, aliasOf: aliases.targets.get(relayUrl) ?? null };
      const { row, change } = revise(before, decision, alias, nowMs);
      if (row) rows.push(row);
      if (change) changes.push(change);
      if (change && decision.state.basis === 'open') openLog.spend(sizeOf(change));
      schedule.set(relayUrl, decision.deadlines);
      history.note(relayUrl, before, decision.state, change?.fields);
    } else if (before) {
      changes.push(removal(before));
      history.note(relayUrl, before, undefined);
    }
  });

  await saveStates(db, rows);
  await deleteStates(
    db,
    changes.filter((change) => change.removed).map((change) => change.relayUrl),
  );
  await history.save(db);
  await appendChanges(db, changes, nowMs);
  return { changed: changes.length, stale: aliases.stale };
}

function sizeOf({ state, before }: NewChange): number {
  return Buffer.byteLength(state) + Buffer.byteLength(before ?? '');
}

/** The reads queue up on the connection, so Postgres fetches the next part while one is being decided. */
async function decideAll(db: Db, relayUrls: string[], inputs: Inputs) {
  const parts = Array.from({ length: Math.ceil(relayUrls.length / RELAYS_PER_READ) }, (_, i) =>
    relayUrls.slice(i * RELAYS_PER_READ, (i + 1) * RELAYS_PER_READ),
  );
  return new Map((await Promise.all(parts.map((part) => decidePart(db, part, inputs)))).flat());
}

async function decidePart(db: Db, relayUrls: string[], { policy, monitors, nowMs }: Inputs) {
  const trusted = policy.trustedMonitors.map(({ pubkey }) => pubkey);
  const byRelay = new Map<string, StoredObservation[]>(relayUrls.map((relayUrl) => [relayUrl, []]));
  for (const row of await readDecidingObservations(db, relayUrls, trusted)) byRelay.get(row.relayUrl)?.push(row);
  const decisions: [relayUrl: string, decision: Decision | undefined][] = [];
  await inSlices(byRelay, ([relayUrl, rows]) => {
    decisions.push([relayUrl, decide(relayUrl, rows.map(toObservation), monitors, policy, toSeconds(nowMs))]);
  });
  return decisions;
}

function toObservation({ relayUrl, monitor, firstAt, ...events }: StoredObservation): Observation {
  const latest = readReport(JSON.parse(events.latest), relayUrl);
  const earlier = events.timed === null ? undefined : readReport(JSON.parse(events.timed), relayUrl);
  return { monitor, latest, latestTimed: latest.timed ? latest : earlier, firstAt };
}
