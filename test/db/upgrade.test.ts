import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { migrate } from '../../src/db/migrate.js';
import { packagePath } from '../../src/runtime/package.js';
import { buildReport } from '../../src/testing/index.js';
import { createEmptyDatabase, query } from '../support/database.js';
import { alice, bob, relayUrl } from '../support/reports.js';
import { eventually, useRelay, useService } from '../support/service.js';

/** Every row that version 0.1.0 stored for a small network, and what it replied from them. */
const release = JSON.parse(readFileSync(new URL('release-0.1.0.json', import.meta.url), 'utf8'));

async function useReleasedDatabase() {
  const database = await createEmptyDatabase();
  const folder = mkdtempSync(join(tmpdir(), 'relaycensus-migrations-'));
  onTestFinished(async () => {
    rmSync(folder, { recursive: true });
    await database.drop();
  });
  for (const name of release.migrations) cpSync(packagePath('migrations', name), join(folder, name));
  await migrate(database, { folder });
  for (const [table, rows] of Object.entries(release.tables)) {
    await query(database.url, `delete from ${table}`);
    const insert = `insert into ${table} overriding system value select * from json_populate_recordset(null::${table}, $1)`;
    await query(database.url, insert, [JSON.stringify(rows)]);
  }
  for (const sequence of Object.entries(release.sequences))
    await query(database.url, 'select setval($1, $2)', sequence);
  return database;
}

test('a database of version 0.1.0 opens whole, gives the same replies, and takes new reports', async () => {
  const database = await useReleasedDatabase();
  expect(await migrate(database)).toContain('0008_stops.sql');
  for (const [table, rows] of Object.entries(release.tables)) {
    expect((await query(database.url, `select json_agg(t) as rows from ${table} t`))[0].rows).toMatchObject(rows);
  }

  const source = await useRelay();
  const now = () => release.now * 1_000;
  const node = await useService({ databaseUrl: database.url, sources: [source], trusted: [alice, bob], now });
  await node.synced();
  for (const [path, reply] of Object.entries(release.replies)) expect(await node.get(path)).toMatchObject(reply);

  source.publish(buildReport(alice, { url: relayUrl('down'), createdAt: release.now }));
  await eventually(async () => expect((await node.state(relayUrl('down'))).status).toBe('online'));
});
