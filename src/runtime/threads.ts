import { readdirSync } from 'node:fs';
import { constants, getPriority, setPriority } from 'node:os';

/** Against a thread at the usual priority, this leaves about a quarter of a core. */
const STEPS_DOWN = 5;
const CALLING_THREAD = 0;

// When cores are short, a request must not wait for the compiler, the garbage collector or a signature check. Only Linux
// gives each thread a priority of its own: elsewhere these calls would lower the whole process.

export function lowerThisThread(): void {
  onLinux(() => lower(CALLING_THREAD));
}

/** Those that Node has started so far. It affects the whole process, so only commands call it. */
export function lowerHelperThreads(): void {
  onLinux(() => {
    for (const thread of readdirSync('/proc/self/task').map(Number)) if (thread !== process.pid) lower(thread);
  });
}

function lower(thread: number): void {
  setPriority(thread, Math.min(constants.priority.PRIORITY_LOW, getPriority(thread) + STEPS_DOWN));
}

function onLinux(change: () => void): void {
  try {
    if (process.platform === 'linux') change();
  } catch {
    // A sandbox may forbid it, and that costs only speed.
  }
}
