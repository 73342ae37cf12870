// Downloads. A link cannot carry a token, and a topic may not fit in memory, so `download-worker` makes
// the request and hands its stream to the browser as a file.

import { ApiError, credentials, hasToken, nonce, refusal, request, topicPath, withQuery } from "./api.js";
import { fill, h } from "./dom.js";
import { filterOf, isFiltered } from "./filter.js";
import { bytes, counted } from "./format.js";
import { failure, loading } from "./states.js";
import { button, dialog, labelled, notice, select } from "./widgets.js";

const WORKER = "console/download-worker.js";
const SCOPE = "console/download/";
const MAX_BUFFERED_BYTES = 256 << 20;
const CUT = "the download was cancelled or cut. Try again; for CSV, pass over gaps, since one cuts it";

/** The only script address that the page may make. */
const policy = window.trustedTypes?.createPolicy("download-worker", { createScriptURL: () => WORKER });

/** There is none on plain HTTP beyond loopback, or under a certificate that is not trusted. */
async function activeWorker() {
  const script = policy?.createScriptURL(WORKER) ?? WORKER;
  const registration = await navigator.serviceWorker?.register(script, { scope: SCOPE }).catch(() => null);
  const worker = registration?.installing ?? registration?.waiting ?? registration?.active;
  while (worker && worker.state !== "activated") {
    if (worker.state === "redundant") return null;
    await new Promise((resolve) => worker.addEventListener("statechange", resolve, { once: true }));
  }
  return worker;
}

/** @param {ServiceWorker} worker @param {string} path @param {string} name @returns {Promise<void>} */
function stream(worker, path, name) {
  const { port1, port2 } = new MessageChannel();
  /** @type {DownloadOrder} */
  const order = { id: nonce(), url: new URL(path, location.href).href, headers: credentials(), name };
  worker.postMessage(order, [port2]);
  // A browser stops a worker that gets no events, even in the middle of a stream.
  const pulse = setInterval(() => worker.postMessage(null), 10_000);
  return new Promise((resolve, reject) => {
    port1.onmessage = (/** @type {MessageEvent<DownloadNews>} */ { data }) => {
      if (data.state === "ready") return location.assign(SCOPE + order.id);
      clearInterval(pulse);
      if (data.state === "done") resolve();
      else reject(data.state === "refused" ? refusal(data.status, data.body) : new ApiError(500, "unsaved", CUT));
    };
  });
}

/** @param {string} path @param {string} name */
async function buffer(path, name) {
  const reader = (await request(path, {})).body?.getReader();
  /** @type {BlobPart[]} */
  const parts = [];
  for (let size = 0; reader; ) {
    const { done, value } = await reader.read().catch(() => Promise.reject(new ApiError(500, "unsaved", CUT)));
    if (done) break;
    parts.push(value);
    size += value.length;
    if (size > MAX_BUFFERED_BYTES) {
      await reader.cancel();
      const why = `without trusted HTTPS this browser can save only ${bytes(MAX_BUFFERED_BYTES)}; narrow the filter, or use waystation sub --once`;
      throw new ApiError(500, "unsaved", why);
    }
  }
  const href = URL.createObjectURL(new Blob(parts));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Says how it went. @param {string} path @param {string} name */
async function save(path, name) {
  const worker = await activeWorker();
  if (!worker && !hasToken()) {
    h("a", { href: path, download: name }).click();
    return "The browser is saving the file, and lists it among its downloads.";
  }
  await (worker ? stream(worker, path, name) : buffer(path, name));
  return "The download is complete.";
}

/** @param {TopicVisit} visit */
export function offerDownload({ topic, params }) {
  const formats = [
    ["csv", "CSV: the data only"],
    ["jsonl", "JSON Lines: with times, writers and gaps"],
  ];
  const scopes = [
    ...(isFiltered(params) ? [["filtered", "The history that matches the filter"]] : []),
    ["all", `The whole history (${counted(topic.sample_count, "sample")})`],
    ["latest", "The latest value of each instance"],
  ];
  const [format, scope] = [select("format", formats, null), select("scope", scopes, null)];
  const skipGaps = h("input", { type: "checkbox" });
  const gaps = h("label", "chip", skipGaps, "Pass over gaps, which CSV cannot show");
  format.onchange = () => {
    gaps.hidden = format.value !== "csv";
  };
  const outcome = h("div", { role: "status" });

  async function start() {
    const query = {
      ...(scope.value === "filtered" ? filterOf(params) : {}),
      format: format.value,
      latest: scope.value === "latest",
      skip_gaps: format.value === "csv" && skipGaps.checked,
    };
    const name = `${topic.name.replace(/[^\p{L}\p{N}_-]+/gu, "_")}.${format.value}`;
    fill(outcome, loading("Downloading. You can close this, but keep the tab open."));
    try {
      fill(outcome, notice("good", await save(withQuery(topicPath(topic.name, "/samples"), query), name)));
    } catch (error) {
      fill(outcome, failure(error));
    }
  }
  const content = [labelled("Format", format), labelled("Samples", scope), gaps, outcome];
  dialog("Download", content, [button("Download", start, { class: "primary" })], "Close");
}
