// The live tail. Its cost is bounded whatever the topic's rate: it keeps few rows, draws a few times a
// second, and jumps to the newest samples rather than fall behind.

import { ApiError, hasCode } from "./api.js";
import { h, update } from "./dom.js";
import { filterForm, filterOf } from "./filter.js";
import { count, counted } from "./format.js";
import { reload } from "./route.js";
import { sampleTable } from "./sample-table.js";
import { envelope, read } from "./samples.js";
import { delay } from "./session.js";
import { empty, failure } from "./states.js";
import { badge, button } from "./widgets.js";

const KEPT = 50;
const DRAW_MS = 250;
const MAX_PER_SECOND = 2000;

/** @type {Record<string, [import("./widgets.js").Tone, string]>} */
const STATES = {
  connecting: ["plain", "Asking the node…"],
  following: ["good", `The newest ${KEPT} rows are shown as they come.`],
  skipping: [
    "busy",
    `Over ${count(MAX_PER_SECOND)} samples came in a second, so some are passed over. History has them.`,
  ],
  paused: ["plain", "Resume to go on from here."],
  reconnecting: ["warn", "The stream was cut. It will go on from where it stopped."],
  stopped: ["bad", ""],
};

/** @param {TopicVisit} visit */
export function liveTab(visit) {
  const { topic, params, signal } = visit;
  const [status, rows] = [h("span", { class: "muted", role: "status" }), h("div", "stack")];
  const tally = h("span", "muted");
  const toggle = button("Pause", () => (state === "paused" ? start() : pause()));
  /** @type {string[]} */
  let lines = [];
  let [state, received, isDrawDue] = ["", 0, false];
  let stream = new AbortController();

  /** @param {string} next */
  function enter(next) {
    state = next;
    update(status, badge(STATES[state][0], state), " ", STATES[state][1]);
    update(toggle, state === "paused" ? "Resume" : "Pause");
  }

  function draw() {
    isDrawDue = false;
    if (state === "stopped") return;
    update(tally, `${counted(received, "row")} received`);
    const waiting = empty(
      "Waiting for samples",
      "They show here as soon as they are written, on this node or on a peer.",
    );
    update(rows, lines.length ? sampleTable(topic.name, lines.map(envelope).reverse()) : waiting);
  }

  /** Returns true if the stream was too fast. @param {boolean} resumes @param {AbortSignal} stop */
  async function follow(resumes, stop) {
    const newest = resumes && lines.at(-1);
    const from = newest ? { after: envelope(newest).cursor } : { last: KEPT };
    const { batches } = await read(topic.name, { ...filterOf(params), ...from, follow: true, wait: "0s" }, stop);
    if (state !== "skipping") enter("following");
    let [since, inSecond, isFresh] = [performance.now(), 0, !newest];
    const calm = setTimeout(() => stop.aborted || enter("following"), 5000);
    draw();
    try {
      for await (const batch of batches) {
        lines = (isFresh ? batch : lines.concat(batch)).slice(-KEPT);
        isFresh = false;
        received += batch.length;
        if (!isDrawDue) setTimeout(draw, DRAW_MS);
        isDrawDue = true;
        if (performance.now() - since > 1000) [since, inSecond] = [performance.now(), 0];
        inSecond += batch.length;
        if (inSecond > MAX_PER_SECOND) return true;
      }
      return false;
    } finally {
      clearTimeout(calm);
    }
  }

  async function start() {
    stream = new AbortController();
    const stop = AbortSignal.any([signal, stream.signal]);
    enter("connecting");
    for (let resumes = true; !stop.aborted; ) {
      try {
        resumes = !(await follow(resumes, stop));
        enter(resumes ? "reconnecting" : "skipping");
      } catch (error) {
        if (stop.aborted) return;
        const isPassing = error instanceof ApiError && (error.status === 0 || error.status >= 500);
        resumes = !hasCode(error, "stale_cursor");
        if (resumes && !isPassing) {
          enter("stopped");
          toggle.disabled = true;
          return update(rows, failure(error, reload));
        }
        enter("reconnecting");
      }
      await delay(state === "skipping" ? 500 : 1000);
    }
  }

  function pause() {
    stream.abort();
    enter("paused");
    draw();
  }

  // A browser has six connections to a host for all its tabs, so a hidden one gives its own up.
  function followVisibility() {
    stream.abort();
    if (!document.hidden && state !== "paused" && state !== "stopped") start();
  }

  document.addEventListener("visibilitychange", followVisibility, { signal });
  start();
  return h(
    "div",
    "card stack",
    filterForm(visit, ["where", "instance"]),
    h("div", "pager", status, tally, toggle),
    rows,
  );
}
