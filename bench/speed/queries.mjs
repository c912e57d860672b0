// The query routes, each beside a fixed buffer of the size of its replies.
import { percentile, saturate } from './load.mjs';

const WARM_UP_MS = 1_000;
const ROUND_MS = 400;
const ROUNDS = 15;
const COMMON_NIPS = [[1], [11], [1, 11], [1, 9], [9, 11]];
const GROUPS = ['software', 'network', 'nip', 'country'];

let counter = 0;

/** No two are alike, so the reply cache never answers. */
export function nextSearch() {
  const n = counter++;
  const body = {
    status: 'online',
    network: 'clearnet',
    nips: COMMON_NIPS[n % COMMON_NIPS.length],
    maxLatency: { open: 800 + Math.floor(n / 300) },
    limit: 100,
    offset: n % 300,
  };
  return { path: '/relays/search', body };
}

const median = (rounds) => ({
  rate: percentile(
    rounds.map(({ rate }) => rate),
    0.5,
  ),
  cpuUs: percentile(
    rounds.map(({ cpuUs }) => cpuUs),
    0.5,
  ),
});

/** The two take turns, so that a slow spell of the machine hits both. */
async function beside(service, nextRequest, baseline, nextBaselineRequest) {
  const { bytes } = await saturate(service, nextRequest, WARM_UP_MS);
  await baseline.call('setFixed', { bytes });
  await saturate(baseline, nextBaselineRequest, WARM_UP_MS);
  const [ours, theirs] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await saturate(service, nextRequest, ROUND_MS));
    theirs.push(await saturate(baseline, nextBaselineRequest, ROUND_MS));
  }
  return { bytes, ours: median(ours), baseline: median(theirs) };
}

async function assertSameAnswers(service, baseline) {
  const { path, body } = nextSearch();
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const answers = await Promise.all([service, baseline].map(async ({ url }) => (await fetch(url + path, init)).json()));
  const [ours, theirs] = answers.map(({ relays }) => relays.map(({ relayUrl }) => relayUrl));
  if (ours.length !== 100 || ours.join() !== theirs.join())
    throw new Error('the baseline finds other relays than we do');
}

export async function measureQueries(service, baseline) {
  await assertSameAnswers(service, baseline);
  const { groups } = await service.get('/relays/by/network');
  const urls = groups.flatMap(({ relays }) => relays).map(encodeURIComponent);
  const places = (
    await service.get('/relays/search?limit=500&network=clearnet&sortBy=lastSeen&sortOrder=desc')
  ).relays.flatMap(({ geo }) => geo ?? []);
  const sameSearch = nextSearch();

  const besideFixed = (nextRequest) =>
    beside(service, nextRequest, baseline, () => {
      const { path, body } = nextRequest();
      return { path: `/fixed${path}`, body };
    });
  return {
    searchBesidePlain: await beside(service, nextSearch, baseline, nextSearch),
    search: await besideFixed(nextSearch),
    cachedSearch: await besideFixed(() => sameSearch),
    state: await besideFixed(() => ({ path: `/relays/state?relayUrl=${urls[(counter++ * 7_919) % urls.length]}` })),
    // The default radius and no limit, around where relays are; no two centres are alike.
    nearby: await besideFixed(() => {
      const { lat, lon } = places[counter++ % places.length];
      return { path: `/relays/nearby?lat=${(lat + counter * 1e-7).toFixed(7)}&lon=${lon}` };
    }),
    groups: await besideFixed(() => ({ path: `/relays/by/${GROUPS[counter++ % GROUPS.length]}` })),
  };
}
