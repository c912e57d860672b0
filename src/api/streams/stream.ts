import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Watch } from '../../catalog/watch.js';
import { within } from '../../runtime/timing.js';

/** Unsent bytes past which a client counts as no longer reading. */
export const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;
const STALL_MS = 60_000;
const END_GRACE_MS = 2_000;

/** One client's connection. A client that is dropped loses nothing: it resumes from the last event that it got whole. */
export class Stream {
  watch: Watch;
  /** The id of the last event written. */
  lastId = -1;
  readonly #response: ServerResponse;
  readonly #closed = new AbortController();
  readonly #onDrop: () => void;

  constructor(response: ServerResponse, watch: Watch, onDrop: () => void) {
    this.#response = response;
    this.watch = watch;
    this.#onDrop = onDrop;
    response.once('close', () => this.#closed.abort());
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  /** For live events, which cannot wait for one client. */
  write(frames: Buffer | string, lastId = this.lastId): void {
    if (this.#response.writableEnded) return;
    if (this.#response.writableLength > MAX_BACKLOG_BYTES) {
      this.#drop();
    } else {
      this.#response.write(frames);
      this.lastId = lastId;
    }
  }

  /** For the past, which goes at the client's pace. */
  async writeAndWait(frames: string, lastId: number): Promise<void> {
    this.write(frames, lastId);
    if (this.#response.writableNeedDrain) {
      await within(STALL_MS, once(this.#response, 'drain', { signal: this.closed })).catch(() => this.#drop());
    }
    // A fast client drains within the same turn, and would keep every other request waiting.
    await nextTurn();
  }

  end(): void {
    if (this.closed.aborted) return;
    this.#closed.abort();
    this.#response.end();
    setTimeout(() => this.#response.destroy(), END_GRACE_MS).unref();
  }

  #drop(): void {
    if (this.closed.aborted) return;
    this.#closed.abort();
    this.#response.destroy();
    this.#onDrop();
  }
}
