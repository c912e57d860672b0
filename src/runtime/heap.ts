import { setFlagsFromString } from 'node:v8';

/**
 * On a machine with much memory, V8 lets the heap grow to four times what is in use before it collects. A service that
 * runs for months is better off collecting sooner. It affects the whole process, so only commands call it.
 */
export function keepHeapTight(): void {
  setFlagsFromString('--heap-growing-percent=35');
}
