// What is known of the node and of the caller, and the timers that keep things current.

import { call } from "./api.js";

const POLL_MS = 2000;

/** @type {{node: NodeInfo, caller: Caller} | null} */
let known = null;

export async function refreshSession() {
  const options = { signal: AbortSignal.timeout(10_000) };
  /** @type {[NodeInfo, Caller]} */
  const [node, caller] = await Promise.all([call("v1/node", options), call("v1/access", options)]);
  known = { node, caller };
}

export function session() {
  if (!known) throw new Error("the node has not answered yet");
  return known;
}

/** `*` is any text and `?` one character. @param {string} pattern @param {string} name */
function matches(pattern, name) {
  const characters = [...name];
  // Whether the pattern so far can match the first 0, 1, 2, … characters.
  let reached = [true, ...characters.map(() => false)];
  for (const mark of pattern) {
    const first = reached.indexOf(true);
    if (first < 0) return false;
    reached = reached.map((_, at, before) =>
      mark === "*" ? at >= first : at > 0 && before[at - 1] && (mark === "?" || mark === characters[at - 1]),
    );
  }
  return reached[characters.length];
}

/** The patterns on which the caller has a role. @param {Role} role */
export function patterns(role) {
  const { grants } = session().caller;
  return [...new Set([...grants[role], ...grants.admin])];
}

/**
 * Decides only what to offer; the node decides what is allowed.
 * @param {Role} role
 * @param {string} [topic] Without one, every topic.
 */
export function may(role, topic) {
  if (topic?.startsWith("DCPS")) return role === "read" && patterns(role).includes("*");
  return patterns(role).some((pattern) => pattern === "*" || (topic !== undefined && matches(pattern, topic)));
}

/** @param {number} ms */
export const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function whileHidden() {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

/**
 * Repeats `work` while the page is in sight, and less often if the node is slow to answer.
 * @param {AbortSignal | null} signal
 * @param {() => Promise<unknown>} work
 */
export async function poll(signal, work) {
  for (let took = 0; ; ) {
    await delay(Math.min(15_000, Math.max(POLL_MS, took * 4)));
    await whileHidden();
    if (signal?.aborted) return;
    const start = performance.now();
    await work();
    took = performance.now() - start;
  }
}
