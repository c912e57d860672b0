const MIN_BYTES = 16 * 1024;
const MAX_SPARE_BYTES = 64 * 1024 * 1024;

/** Spare buffers by size, each a power of two. */
const spares = new Map<number, Buffer[]>();
let spareBytes = 0;

/** Fresh memory for each large reply costs more than filling it does: page faults now, garbage collection later. */
export function isWorthPooling(length: number): boolean {
  return length >= MIN_BYTES && length <= MAX_SPARE_BYTES / 4;
}

/** At least `length` bytes, which still hold an earlier reply. */
export function borrow(length: number): Buffer {
  const size = 2 ** Math.ceil(Math.log2(length));
  const spare = spares.get(size)?.pop();
  if (spare) spareBytes -= size;
  return spare ?? Buffer.allocUnsafeSlow(size);
}

/** Only once nothing can read the buffer any more. One that never comes back is simply collected. */
export function giveBack(buffer: Buffer): void {
  if (spareBytes + buffer.length > MAX_SPARE_BYTES) return;
  spareBytes += buffer.length;
  const sameSize = spares.get(buffer.length) ?? [];
  sameSize.push(buffer);
  spares.set(buffer.length, sameSize);
}
