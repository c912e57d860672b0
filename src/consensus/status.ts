import type { RelayStatus } from '../model/state.js';
import { graceOf, isActive, type MonitorView } from './monitor.js';
import { RULE, RULES, type Rule } from './rules.js';

/** One deciding monitor's reports on one relay, as bare times in seconds. */
export interface Track {
  view: MonitorView;
  latestAt: number;
  /** Null when every report was a failure. */
  successAt: number | null;
  firstAt: number;
  /** Whether the latest report is a failure. Needed only when it shares its second with a success. */
  failed?: boolean;
}

/** When to decide again although no report on the relay has come. All lie strictly ahead. */
export interface Deadlines {
  /** Once now reaches this. */
  at: number | null;
  /** Once a monitor's clock, capped at now, reaches its entry. */
  clocks: Record<string, number>;
}

export const DEAD_AFTER = 7 * 86_400;
export const SAY_LOST_AFTER = 7 * 86_400;
const CURRENT: Rule = RULES[RULE];

/** -Infinity when there has been none. */
export function newestSuccess(tracks: readonly Track[]): number {
  let newest = -Infinity;
  for (const { successAt } of tracks) if (successAt !== null && successAt > newest) newest = successAt;
  return newest;
}

export function hasSay(track: Track, successAt: number, now: number): boolean {
  return isActive(track.view, now) && successAt - track.latestAt < SAY_LOST_AFTER;
}

function hasFailed(track: Track): boolean {
  return track.failed ?? track.successAt !== track.latestAt;
}

function clockOf(track: Track, now: number): number {
  return Math.min(track.view.clock ?? -Infinity, now);
}

/** When the monitor's first check after `time` falls due. Those that a stop kept it from making are passed over. */
function dueAfter({ view: { interval, stop }, latestAt }: Track, time: number): number {
  const next = (after: number) => latestAt + (Math.floor(Math.max(0, after - latestAt) / interval) + 1) * interval;
  const due = next(time);
  return stop && due <= stop.to && due + graceOf(interval) > stop.from ? next(stop.to) : due;
}

/** The reading of the monitor's clock at which it has missed the first check to fall due after `time`. */
function missedAt(track: Track, time: number): number {
  return dueAfter(track, time) + graceOf(track.view.interval);
}

export function sees(track: Track, now: number): boolean {
  return !hasFailed(track) && clockOf(track, now) < missedAt(track, track.latestAt);
}

function hasMissedSince(track: Track, successAt: number, now: number): boolean {
  return (hasFailed(track) && track.latestAt > successAt) || clockOf(track, now) >= missedAt(track, successAt);
}

/** Whether a miss after the newest success is news. A monitor that was missing the relay already may be blocked. */
function isWitness(track: Track, successAt: number): boolean {
  return hasFailed(track) ? track.latestAt > successAt : missedAt(track, track.latestAt) > successAt;
}

/** The reading of the monitor's clock at which its misses are enough by themselves, if they ever are. */
function sureAt(track: Track, successAt: number, alone: boolean, { patience }: Rule): number | undefined {
  const missedTwoAt = missedAt(track, dueAfter(track, successAt));
  if (alone) return missedTwoAt;
  return isWitness(track, successAt) ? Math.max(missedTwoAt, successAt + patience) : undefined;
}

/** Of only two monitors, the one that has yet to miss a check since the newest success, when a witness has. */
function awaited(withSay: readonly Track[], successAt: number, now: number): Track | undefined {
  if (withSay.length !== 2) return undefined;
  const first = withSay.find((track) => isWitness(track, successAt) && hasMissedSince(track, successAt, now));
  return first && withSay.find((track) => !hasMissedSince(track, successAt, now));
}

/** The reading of the awaited monitor's clock at which the wait for it ends. */
function overdueAt(track: Track, successAt: number, { leeway, patience }: Rule): number {
  const late = dueAfter(track, successAt) + leeway * graceOf(track.view.interval);
  return Math.min(missedAt(track, successAt), Math.max(late, successAt + patience));
}

function deadAt(tracks: readonly Track[], successAt: number): number {
  if (successAt !== -Infinity) return successAt + DEAD_AFTER;
  return tracks.reduce((first, track) => Math.min(first, track.firstAt), Infinity) + DEAD_AFTER;
}

/** The status of a relay, from the tracks of its deciding monitors. */
export function statusOf(tracks: readonly Track[], now: number, rule = CURRENT): RelayStatus {
  const successAt = newestSuccess(tracks);
  const withSay = tracks.filter((track) => hasSay(track, successAt, now));
  if (withSay.length === 0) return 'unknown';
  let seeing = 0;
  let failed = 0;
  let missedSince = 0;
  let witnessed = false;
  let sure = false;
  for (const track of withSay) {
    if (sees(track, now)) {
      seeing += 1;
      continue;
    }
    if (hasFailed(track)) failed += 1;
    if (!hasMissedSince(track, successAt, now)) continue;
    missedSince += 1;
    witnessed ||= isWitness(track, successAt);
    sure ||= clockOf(track, now) >= (sureAt(track, successAt, withSay.length === 1, rule) ?? Infinity);
  }
  const second = awaited(withSay, successAt, now);
  const offline =
    (missedSince >= 2 && (witnessed || seeing === 0)) ||
    (second !== undefined && clockOf(second, now) >= overdueAt(second, successAt, rule)) ||
    sure ||
    failed === withSay.length ||
    (seeing <= 1 && withSay.length - seeing >= 3);
  if (!offline) return 'online';
  return now >= deadAt(tracks, successAt) ? 'dead' : 'offline';
}

/** Holds while each monitor keeps its interval and its stop, and stays active or inactive. `status` is from `statusOf`. */
export function deadlinesOf(tracks: readonly Track[], status: RelayStatus, now: number, rule = CURRENT): Deadlines {
  const successAt = newestSuccess(tracks);
  const withSay = tracks.filter((track) => hasSay(track, successAt, now));
  const alone = withSay.length === 1;
  const second = awaited(withSay, successAt, now);

  /** The next reading of a monitor's clock that can change the status or who sees the relay. */
  function nextReading(track: Track): number {
    const seesUntil = sees(track, now) ? missedAt(track, track.latestAt) : Infinity;
    // More silence cannot bring a relay back.
    if (status !== 'online') return seesUntil;
    if (track === second) return Math.min(seesUntil, overdueAt(track, successAt, rule));
    if (seesUntil !== Infinity) return seesUntil;
    if (!alone && !hasMissedSince(track, successAt, now)) return missedAt(track, successAt);
    return sureAt(track, successAt, alone, rule) ?? Infinity;
  }

  const clocks: Record<string, number> = {};
  for (const track of withSay) {
    const reading = nextReading(track);
    if (reading !== Infinity) clocks[track.view.pubkey] = reading;
  }
  return { at: status === 'offline' ? deadAt(tracks, successAt) : null, clocks };
}
