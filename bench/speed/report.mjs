// The figures as Markdown, each beside its target.
const number = (value) =>
  value.toLocaleString('en-US', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
const cell = (text, met) => (met ? text : `${text} **missed**`);
const atLeast = (ratio, target, detail) => cell(`${number(ratio)}× (${detail})`, ratio >= target);
const atMost = (ratio, target, detail) => cell(`${number(ratio)}× (${detail})`, ratio <= target);
const under = (value, target, unit) => cell(`${number(value)} ${unit}`, value < target);

function query(name, target) {
  return ({ queries }) => {
    if (!queries) return undefined;
    const { ours, baseline, bytes } = queries[name];
    const detail = `${number(ours.rate)}/s against ${number(baseline.rate)}/s, ${number(bytes / 1000)} KB`;
    return atLeast(ours.rate / baseline.rate, target, detail);
  };
}

function coldSync(pick) {
  return (result) => {
    if (!pick(result)) return undefined;
    const { seconds, verifyRate } = pick(result);
    const rate = result.events / seconds;
    return atLeast(rate / verifyRate, 4, `${number(rate)}/s against ${number(verifyRate)}/s`);
  };
}

const ROWS = [
  ['Cold sync with libsecp256k1, against `verifyEvent` alone', '≥ 4×', coldSync(({ native, sync }) => native && sync)],
  [
    'Cold sync with the portable verifier',
    '≥ 4×',
    coldSync(({ native, sync, portable }) => (native ? portable : sync)),
  ],
  [
    'The same events from three sources, against one',
    '≤ 1.5×',
    ({ threeSources: three, sync }) =>
      three &&
      atMost(three.seconds / sync.seconds, 1.5, `${number(three.seconds)} s against ${number(sync.seconds)} s`),
  ],
  ['Search during a cold sync, p99', '< 100 ms', ({ sync }) => under(sync.searchP99, 100, 'ms')],
  ['Search, against a plain route', '≥ 10×', query('searchBesidePlain', 10)],
  ['Search, against a fixed buffer', '≥ 0.5×', query('search', 0.5)],
  ['Cached search, against a fixed buffer', '≥ 0.8×', query('cachedSearch', 0.8)],
  ['`/relays/state`, against a fixed buffer', '≥ 0.5×', query('state', 0.5)],
  ['Nearby, against a fixed buffer', '≥ 0.5×', query('nearby', 0.5)],
  ['Groups, against a fixed buffer', '≥ 0.5×', query('groups', 0.5)],
  [
    'Report to stream event at 100 a second, p99',
    '< 250 ms',
    ({ latency }) => latency && under(latency.p99, 250, 'ms'),
  ],
  [
    'One update to 5,000 streams, against a bare loop',
    '≤ 1.5×',
    ({ fanOut }) => {
      if (!fanOut) return undefined;
      const added = fanOut.allMs - fanOut.oneMs;
      return atMost(added / fanOut.bareMs, 1.5, `${number(added)} ms against ${number(fanOut.bareMs)} ms`);
    },
  ],
  [
    'One update among 5,000 streams on different relays',
    'As with one stream',
    ({ fanOut }) => fanOut && `${number(fanOut.apartMs)} ms against ${number(fanOut.oneMs)} ms`,
  ],
  ['Restart to ready', '< 10 s', ({ restartSeconds }) => under(restartSeconds, 10, 's')],
  [
    'Peak memory of the Node process',
    '< 300 MB; < 1,000 MB',
    ({ peakMb, relayCount }) => under(peakMb, relayCount > 2_000 ? 1_000 : 300, 'MB'),
  ],
];

function scaling(usual, large) {
  const ratio = (read) => read(large) / read(usual);
  const both = (read, unit) => `${number(read(large))}${unit} against ${number(read(usual))}${unit}`;
  const seconds = ({ sync }) => sync.seconds;
  const rate = ({ queries }) => queries.search.ours.rate;
  const cost = ({ latency }) => latency.cpuMsPerReport;
  return [
    ['Sync time', '≤ 12×', atMost(ratio(seconds), 12, both(seconds, ' s'))],
    usual.queries && ['Search rate', '≥ 0.5×', atLeast(ratio(rate), 0.5, both(rate, '/s'))],
    usual.latency && [
      'CPU for one live report, Postgres included',
      'The same',
      `${number(ratio(cost))}× (${both(cost, ' ms')})`,
    ],
  ].filter(Boolean);
}

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

export function render(results) {
  const sizes = results.map(({ relayCount, events }) => `${number(relayCount)} relays, ${number(events)} events`);
  const rows = ROWS.map(([work, target, read]) => [work, target, ...results.map(read)]).filter((row) => row[2]);
  const tables = [table(['Work', 'Target', ...sizes], rows)];
  if (results.length === 2) tables.push(table(['Ten times the size', 'Target', 'Measured'], scaling(...results)));
  return tables.join('\n\n');
}
