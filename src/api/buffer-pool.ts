const MIN_BYTES = 16 * 1024;
const MAX_BYTES = 16 * 1024 * 1024;

/** Spare buffers by size, each a power of two. A full garbage collection takes them, so a burst leaves none behind. */
const spares = new Map<number, WeakRef<Buffer[]>>();

function sparesOf(size: number): Buffer[] {
  let buffers = spares.get(size)?.deref();
  if (!buffers) {
    buffers = [];
    spares.set(size, new WeakRef(buffers));
  }
  return buffers;
}

/** Fresh memory for each large reply costs more than filling it does: page faults now, garbage collection later. */
export function isWorthPooling(length: number): boolean {
  return length >= MIN_BYTES && length <= MAX_BYTES;
}

/** At least `length` bytes, which may still hold an earlier reply. */
export function borrow(length: number): Buffer {
  const size = 2 ** Math.ceil(Math.log2(length));
  return sparesOf(size).pop() ?? Buffer.allocUnsafeSlow(size);
}

/** Only once nothing can read the buffer any more. One that never comes back is simply collected. */
export function giveBack(buffer: Buffer): void {
  sparesOf(buffer.length).push(buffer);
}
