let underWay = false;

/**
 * Runs the first write of a turn of the event loop at once, and the others when the turn's requests have been handled.
 * A write sweeps the processor's caches and wakes the reader, so under load both kinds of work cost far less in a row.
 */
export function inBatch(write: () => void): void {
  if (underWay) {
    setImmediate(write);
    return;
  }
  underWay = true;
  setImmediate(() => {
    underWay = false;
  });
  write();
}
