/** The figures in which the status rules differ. */
export interface Rule {
  /** How long after the newest success one monitor's misses wait for a second opinion, in seconds. */
  patience: number;
  /** The share of its grace that the second of only two monitors gets, past that time and the first one's miss. */
  leeway: number;
}

/** Saved evidence names its rule, so a released one never changes. Evidence of the first has no stops. */
export const RULES = {
  1: { patience: 6 * 3_600, leeway: 1 },
  2: { patience: 5 * 3_600, leeway: 0.4 },
} satisfies Record<number, Rule>;

/** The one in force. When it changes, the aggregator decides every stored state again. */
export const RULE = 2;

export function isRuleNumber(number: number): number is keyof typeof RULES {
  return number in RULES;
}
