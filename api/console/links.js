// The picture of this node's links, and the list behind it.

import { nodeTime } from "./api.js";
import { foreign, h, svg } from "./dom.js";
import { bytes, count, counted, elapsed, shellWord, words } from "./format.js";
import { empty } from "./states.js";
import { badge, command, numberHead, table } from "./widgets.js";

/** The worst first. */
const TONES = /** @type {const} */ ({ down: "bad", connecting: "warn", catching_up: "busy", live: "good" });
const STATES = /** @type {Peer["state"][]} */ (Object.keys(TONES));
const BOXES_A_SIDE = 5;
const DOTS = 240;
const LISTED = 50;

/** @typedef {{state: Peer["state"], isGateway: boolean, box: HTMLElement}} Spoke */

/** @param {Peer} peer */
export const peerName = (peer) => peer.name || peer.address;

/** @param {Peer} peer */
export function lastContact({ last_contact }) {
  if (!last_contact) return "never heard";
  return nodeTime() - Date.parse(last_contact) < 2000
    ? "heard just now"
    : `heard ${elapsed(last_contact, nodeTime())} ago`;
}

/** @param {Peer[]} peers */
function worstFirst(peers) {
  const rank = (/** @type {Peer} */ peer) => STATES.indexOf(peer.state);
  // Live links go by name, so that they do not swap places with every sample.
  const lag = (/** @type {Peer} */ peer) => (peer.state === "live" ? 0 : peer.lag + peer.backlog);
  const names = new Intl.Collator("en", { numeric: true });
  return peers.toSorted((a, b) => rank(a) - rank(b) || lag(b) - lag(a) || names.compare(peerName(a), peerName(b)));
}

/** @param {Pick<Peer, "state" | "lag" | "backlog">} peer */
function lagText({ state, lag, backlog }) {
  const parts = [lag && `${count(lag)} to fetch`, backlog && `${count(backlog)} to send`].filter(Boolean);
  return parts.join(", ") || (state === "live" ? "caught up" : state === "catching_up" ? "comparing" : "lag unknown");
}

/** @param {Peer} peer @param {Gateways} gateways @returns {Spoke} */
function spoke(peer, gateways) {
  const routes = gateways.routes.filter((route) => route.address === peer.address && route.domain !== peer.domain);
  const beyond = [...new Set(routes.filter((route) => route.path.length).map((route) => route.domain))];
  const onward = beyond.length > 3 ? counted(beyond.length, "domain") : `domain ${beyond.join(", ")}`;
  const way = [peer.gateway && `gateway to domain ${peer.domain ?? "?"}`, beyond.length && `leads to ${onward}`];
  const box = h(
    "li",
    `station ${TONES[peer.state]}`,
    h(
      "div",
      "",
      h("strong", { title: peer.address }, foreign(peerName(peer))),
      badge(TONES[peer.state], words(peer.state)),
    ),
    h("small", "", `${lagText(peer)} · ${lastContact(peer)}`),
    way.some(Boolean) && h("small", "way", way.filter(Boolean).join(" · ")),
  );
  return { state: peer.state, isGateway: peer.gateway, box };
}

/** Many links in one state, as one box with a dot for each. @param {Peer[]} peers @returns {Spoke} */
function crowd(peers) {
  const [{ state, gateway }] = peers;
  const sum = (/** @type {"lag" | "backlog"} */ name) => peers.reduce((total, peer) => total + peer[name], 0);
  const dots = Array.from(
    { length: Math.min(DOTS, peers.length) },
    (_, at) => `M${2 + (at % 60) * 5} ${2 + Math.floor(at / 60) * 5}h0`,
  );
  const box = h(
    "li",
    `station ${TONES[state]}`,
    h(
      "div",
      "",
      h("strong", "", counted(peers.length, gateway ? "gateway" : "link")),
      badge(TONES[state], words(state)),
    ),
    h("small", "", lagText({ state, lag: sum("lag"), backlog: sum("backlog") })),
    svg("svg", { class: "dots", viewBox: "0 0 300 20", "aria-hidden": "true" }, svg("path", { d: dots.join("") })),
  );
  return { state, isGateway: gateway, box };
}

/**
 * Gathers whole states into crowds, from the healthiest, until the boxes fit.
 * @param {Peer[]} peers @param {number} room @param {Gateways} gateways
 */
function spokes(peers, room, gateways) {
  let boxes = peers.length;
  const groups = STATES.toReversed().map((state) => {
    const group = peers.filter((peer) => peer.state === state);
    if (boxes <= room || group.length < 2) return group.map((peer) => spoke(peer, gateways));
    boxes -= group.length - 1;
    return [crowd(group)];
  });
  return groups.reverse().flat();
}

/** The boxes of one side are of equal height, so the wires can be drawn without measuring. @param {Spoke[]} all @param {"left" | "right"} side */
function wing(all, side) {
  const [outer, inner] = side === "left" ? [0, 100] : [100, 0];
  const wires = all.map(({ state, isGateway }, at) => {
    const y = (100 * (at + 0.5)) / all.length;
    const d = `M${outer} ${y}C50 ${y} 50 50 ${inner} 50`;
    return svg("path", { class: `${TONES[state]}${isGateway ? " gateway" : ""}`, d });
  });
  const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" };
  return h(
    "div",
    `wing ${side}`,
    h(
      "ul",
      "",
      all.map(({ box }) => box),
    ),
    h("div", "wires", svg("svg", frame, wires.reverse())),
  );
}

/** @param {NodeInfo} node @param {Peer[]} peers @param {Gateways} gateways */
export function linkMap(node, peers, gateways) {
  const own = h(
    "div",
    "station own",
    h("strong", "", foreign(node.name)),
    h("small", "", `this node · domain ${node.domain}`),
    h("small", "", counted(node.topic_count, "topic")),
  );
  if (!peers.length) {
    const how = node.link_address
      ? [
          "To copy its topics to another node, start that one with ",
          command(`waystation serve --peer ${shellWord(node.link_address)}`),
        ]
      : "It accepts no links. Start it with --peer to dial another node.";
    return h("div", "alone", own, empty("This node has no links", how));
  }
  const sorted = worstFirst(peers);
  const [near, far] = [sorted.filter((peer) => !peer.gateway), sorted.filter((peer) => peer.gateway)];
  const others = spokes(far, BOXES_A_SIDE, gateways);
  const ours = spokes(near, 2 * BOXES_A_SIDE - others.length, gateways);
  const left = ours.splice(
    0,
    Math.max(Math.min(ours.length, far.length ? 3 : 1), Math.ceil((ours.length + others.length) / 2)),
  );
  return h("div", "map", wing(left, "left"), own, wing([...ours, ...others], "right"));
}

/** @param {Peer[]} peers @param {string} sought */
export function linkList(peers, sought) {
  const matches = (/** @type {Peer} */ peer) =>
    `${peer.name ?? ""} ${peer.address} ${words(peer.state)}`.toLowerCase().includes(sought.toLowerCase());
  const found = worstFirst(peers.filter(matches));
  if (!found.length) return empty("No link matches", "Try a part of a name, an address or a state.");
  const rows = found.slice(0, LISTED).map((peer) =>
    h(
      "tr",
      "",
      h("td", "", foreign(peerName(peer))),
      h("td", "", badge(TONES[peer.state], words(peer.state))),
      h("td", "", peer.dialled ? "to " : "from ", foreign(peer.address)),
      [count(peer.lag), count(peer.backlog), bytes(peer.bytes_in), bytes(peer.bytes_out)].map((text) =>
        h("td", "number", text),
      ),
      h("td", "", lastContact(peer)),
      h("td", "", foreign(peer.error ?? "")),
    ),
  );
  const heads = [
    "Link",
    "State",
    "Address",
    ...["To fetch", "To send", "In", "Out"].map(numberHead),
    "Last contact",
    "Why it is down",
  ];
  const more =
    found.length > LISTED && `These are the worst ${LISTED} of ${count(found.length)}. Search to see others.`;
  return [table("All links", heads, rows), more && h("p", "muted", more)];
}
