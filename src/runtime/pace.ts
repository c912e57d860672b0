import { setImmediate as nextTurn } from 'node:timers/promises';

/** A report takes some forty turns of the event loop to reach a stream, and may wait this long at each. */
const SLICE_MS = 0.5;

let sliceStart: number | undefined;

/** Whether long work has had `sliceMs` of this turn of the event loop. All such work shares the one slice. */
export function isSliceOver(sliceMs: number): boolean {
  if (sliceStart === undefined) {
    sliceStart = performance.now();
    setImmediate(() => {
      sliceStart = undefined;
    });
  }
  return performance.now() - sliceStart >= sliceMs;
}

/** Visits the items in order and often lets other work in. `visit` may return false to stop. */
export async function eachPaced<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => unknown,
  sliceMs = SLICE_MS,
): Promise<void> {
  for (const item of items) {
    if (isSliceOver(sliceMs)) await nextTurn();
    if (visit(item) === false) return;
  }
}
