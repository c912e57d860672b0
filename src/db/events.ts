import { sql } from 'kysely';
import type { EventHead } from '../model/event.js';
import { unnest } from './columns.js';
import type { Db } from './database.js';

export interface NewEvent {
  event: EventHead;
  json: string;
  archive: boolean;
}

/** Those of the events that are stored, or that were until retention removed them. */
export async function findKnownEvents(db: Db, ids: string[]): Promise<{ id: string; stored: boolean }[]> {
  if (ids.length === 0) return [];
  // `limit 1` keeps it an index look-up while the statistics lag behind a table that grows fast.
  const { rows } = await sql<{ id: string; stored: boolean }>`
    select id, stored from unnest(${ids}::text[]) as event(id), lateral (
      select true as stored from events where id = event.id
      union all
      select false from pruned_events where fingerprint = fingerprint_of(event.id) and exists (select from pruned_events)
      order by stored desc limit 1) known`.execute(db);
  return rows;
}

export async function insertEvents(db: Db, events: NewEvent[], now: number): Promise<void> {
  if (events.length === 0) return;
  await sql`
    insert into events (id, pubkey, kind, created_at, raw, archived, stored_at)
    select *, ${now} from ${unnest('e', events, {
      id: ['text', ({ event }) => event.id],
      pubkey: ['text', ({ event }) => event.pubkey],
      kind: ['integer', ({ event }) => event.kind],
      created_at: ['bigint', ({ event }) => event.created_at],
      raw: ['text', ({ json }) => json],
      archived: ['boolean', ({ archive }) => archive],
    })}`.execute(db);
}

export async function markArchived(db: Db, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  await sql`update events set archived = true where id = any(${ids}::text[]) and not archived`.execute(db);
}

/** The first sighting of an event at a source stands. */
export async function insertSightings(db: Db, sourceId: number, eventIds: string[], now: number): Promise<void> {
  if (eventIds.length === 0) return;
  await sql`
    insert into sightings (event_id, source_id, seen_at)
    select unnest(${eventIds}::text[]), ${sourceId}, ${now}
    on conflict do nothing`.execute(db);
}
