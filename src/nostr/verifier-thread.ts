import { parentPort, workerData } from 'node:worker_threads';
import { lowerThisThread } from '../runtime/threads.js';
import { loadNativeSchnorr } from './schnorr.js';
import { checkSignature } from './signature.js';

lowerThisThread();
const schnorr = workerData?.native ? loadNativeSchnorr() : undefined;

parentPort?.on('message', (events: string[]) => {
  parentPort?.postMessage(events.map((json) => checkSignature(JSON.parse(json), schnorr)));
});
