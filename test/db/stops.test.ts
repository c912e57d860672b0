import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stopOf } from '../../src/consensus/stop.js';
import { readStops } from '../../src/db/stops.js';
import { testKey } from '../../src/testing/index.js';
import { useService } from '../support/service.js';

test('the stops found in the database are those that the pure code finds', async () => {
  const { context, sql } = await useService({ config: { roles: ['api'] } });
  // In hundredths of the interval: bursts of reports, and the pause before each.
  const burst = fc.record({
    pause: fc.oneof(fc.nat(60), fc.nat(400)),
    step: fc.nat(9),
    count: fc.integer({ min: 1, max: 25 }),
  });
  const plan = fc.record({
    interval: fc.constantFrom(60, 601, 3_600, 86_400),
    bursts: fc.array(burst, { minLength: 1, maxLength: 8 }),
    pastClock: fc.nat(5),
  });
  const monitors = fc.sample(plan, { seed: 8, numRuns: 400 }).map(({ interval, bursts, pastClock }, n) => {
    let at = 1_800_000_000;
    const times = bursts.flatMap(({ pause, step, count }) =>
      Array.from({ length: count }, (_, i) => {
        at += Math.floor(((i === 0 ? pause : step) * interval) / 100);
        return at;
      }),
    );
    return { pubkey: testKey(n).pubkey, interval, clock: times.at(-1 - pastClock) ?? null, times };
  });
  const reports = monitors.flatMap(({ pubkey, times }) => times.map((at) => [pubkey, at]));
  await sql(
    `insert into reports (event_id, relay_url, monitor, created_at, timed, stored_at)
    select n, n, monitor, at, true, at from unnest($1::text[], $2::bigint[]) with ordinality as r(monitor, at, n)`,
    [reports.map(([pubkey]) => pubkey), reports.map(([, at]) => at)],
  );

  const expected = monitors.flatMap(({ pubkey, interval, clock, times }) => {
    const stop = stopOf(times.filter((at) => at <= clock).reverse(), interval);
    return stop ? [[pubkey, stop]] : [];
  });
  expect(await readStops(context.database.db, monitors)).toEqual(new Map(expected));
  expect(expected.length).toBeGreaterThan(80);
  expect(expected.length).toBeLessThan(320);
});
