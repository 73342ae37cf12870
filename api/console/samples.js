// Reads a topic's envelopes as they stream in, in bounded memory.

import { ApiError, refusal, request, topicPath } from "./api.js";
import { parse, plain } from "./json.js";

/** A sample may take 16 MiB. Past this many characters only its envelope is kept. */
export const LINE_LIMIT = 256 * 1024;

/** @param {string} line */
function withoutData(line) {
  const data = line.indexOf(',"data":');
  return `${line.slice(0, data < 0 ? line.indexOf(',"instance":') : data)}}`;
}

/**
 * Lines are left as text, so that those that are never shown are never parsed.
 * @param {Response} response
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<string[]>}
 */
async function* batches(response, signal) {
  if (!response.body) return;
  const reader = response.body.getReader();
  const decoder = new TextDecoder();
  let rest = "";
  try {
    for (;;) {
      const { done, value } = await reader.read().catch(() => {
        signal.throwIfAborted();
        throw new ApiError(0, "unreachable", "the connection to the node was cut");
      });
      if (done) return;
      const lines = decoder.decode(value, { stream: true }).split("\n");
      lines[0] = rest.length > LINE_LIMIT ? rest : rest + lines[0];
      rest = lines.pop() ?? "";
      const last = lines.at(-1);
      if (last?.startsWith('{"error"')) throw refusal(500, last);
      if (last) yield lines.map((line) => (line.length > LINE_LIMIT ? withoutData(line) : line));
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

/** @param {string} topic @param {Query} query @param {AbortSignal} signal */
export async function read(topic, query, signal) {
  const response = await request(topicPath(topic, "/samples"), { query, signal });
  return {
    batches: batches(response, signal),
    earlier: response.headers.get("Waystation-Earlier"),
    catchUp: response.headers.get("Waystation-Catch-Up"),
  };
}

/** @param {string} line */
export const envelope = (line) => /** @type {Envelope} */ (plain(parse(line)));

/**
 * Reads to the end, and keeps the last `keep` envelopes.
 * @param {string} topic @param {Query} query @param {number} keep @param {AbortSignal} signal
 */
export async function readLast(topic, query, keep, signal) {
  const { batches, ...places } = await read(topic, query, signal);
  /** @type {string[]} */
  let lines = [];
  let total = 0;
  for await (const batch of batches) {
    total += batch.length;
    lines = lines.concat(batch).slice(-keep);
  }
  return { ...places, total, rows: lines.map(envelope) };
}

/** How long a page waits for history that peers are still sending. */
export const PEER_WAIT = "1s";
const MAX_MATCHES = 2000;
const MAX_WINDOW = 500_000;
const SEARCH_MS = 3000;

/**
 * The newest `size` matches before a cursor, newest first. The node counts `last` before it filters,
 * so this looks back through growing windows. When its time is up, `earlier` says where to go on.
 * @param {string} topic
 * @param {Query} filter
 * @param {{before: string | null, size: number, signal: AbortSignal, progress: (searched: number) => void}} page
 */
export async function searchBack(topic, filter, { before, size, signal, progress }) {
  const deadline = performance.now() + SEARCH_MS;
  /** @type {Envelope[]} */
  const rows = [];
  /** @type {string | null} */
  let catchUp = null;
  let [earlier, window, searched] = [before, size, 0];
  for (;;) {
    const limit = window > MAX_MATCHES ? MAX_MATCHES : null;
    /** @type {Query} */
    const query = { ...filter, last: window, before: earlier, limit, wait: searched ? "0s" : PEER_WAIT };
    const found = await readLast(topic, query, size - rows.length, signal);
    catchUp ??= found.catchUp;
    if (limit && found.total >= limit) {
      // The limit cut off the newest matches, which are the ones that are wanted.
      window = Math.ceil(window / 16);
      continue;
    }
    earlier = found.total > found.rows.length ? found.rows[0].cursor : found.earlier;
    rows.push(...found.rows.reverse());
    searched += window;
    if (!earlier || rows.length >= size || performance.now() > deadline) {
      return { rows, earlier, searched, catchUp };
    }
    progress(searched);
    window = Math.min(MAX_WINDOW, window * 4);
  }
}
