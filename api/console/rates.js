// Rates, worked out from the node's totals while the overview is open, and disk use.

import { h, svg } from "./dom.js";
import { bytes, roughly } from "./format.js";
import { meter } from "./widgets.js";

const KEPT = 60;

/** @typedef {{written: number, received: number, traffic: number}} Rates */
/** @type {Rates[]} */
let history = [];
/** @type {{at: number, epoch: string, written: number, received: number, links: Map<string, number>} | null} */
let previous = null;

/** @param {NodeInfo} node @param {Peer[]} peers */
export function noteRates({ counters, epoch }, peers) {
  if (!counters) return;
  const links = new Map(peers.map((peer) => [peer.address, peer.bytes_in + peer.bytes_out]));
  const now = {
    at: performance.now(),
    epoch,
    written: counters.samples_written,
    received: counters.samples_received,
    links,
  };
  const before = previous;
  previous = now;
  // After a restart or an absence, the line would join moments that are not neighbours.
  if (before?.epoch !== epoch || now.at - before.at > 30_000) {
    history = [];
    return;
  }
  const seconds = (now.at - before.at) / 1000;
  let moved = 0;
  for (const [address, total] of links) moved += Math.max(0, total - (before.links.get(address) ?? 0));
  const [written, received] = [now.written - before.written, now.received - before.received];
  history = [
    ...history.slice(1 - KEPT),
    { written: written / seconds, received: received / seconds, traffic: moved / seconds },
  ];
}

/** @param {number[]} values */
function sparkline(values) {
  const top = Math.max(...values) || 1;
  const points = values
    .map((value, at) => `${(100 * at) / Math.max(1, values.length - 1)},${29 - (26 * value) / top}`)
    .join(" ");
  const frame = { class: "spark", viewBox: "0 0 100 30", preserveAspectRatio: "none", "aria-hidden": "true" };
  return svg(
    "svg",
    frame,
    values.length > 1 && [svg("polygon", { points: `0,30 ${points} 100,30` }), svg("polyline", { points })],
  );
}

/** @param {string} label @param {string} figure @param {string} unit @param {Child} picture */
const tile = (label, figure, unit, picture) =>
  h(
    "section",
    { class: "card tile", "aria-label": label },
    h("h2", "", label),
    h("p", "", h("strong", "", figure), ` ${unit}`),
    picture,
  );

/** @param {string} label @param {keyof Rates} name @param {(rate: number) => string} spell @param {string} unit */
function rateTile(label, name, spell, unit) {
  const values = history.map((rates) => rates[name]);
  const last = values.at(-1);
  return last === undefined
    ? tile(label, "–", "measuring…", sparkline([]))
    : tile(label, spell(last), unit, sparkline(values));
}

/** @param {NodeInfo} node */
export function rateTiles({ storage }) {
  if (!storage) return null;
  const { directory, disk_bytes, max_disk_bytes, memory_bytes } = storage;
  const fullness = max_disk_bytes
    ? meter("Disk use", disk_bytes, max_disk_bytes)
    : h("small", "", "No cap; --max-disk sets one");
  return h(
    "div",
    "tiles",
    rateTile("Written here", "written", roughly, "samples/s"),
    rateTile("Received from peers", "received", roughly, "samples/s"),
    rateTile("Link traffic", "traffic", (rate) => `${bytes(rate)}/s`, "in and out"),
    directory === null
      ? tile("Memory", bytes(memory_bytes), "", h("small", "", "This node has no directory"))
      : tile("Disk", bytes(disk_bytes), max_disk_bytes ? `of ${bytes(max_disk_bytes)}` : "", fullness),
  );
}
