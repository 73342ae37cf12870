// How a hub stands with its cluster.

import { foreign } from "./dom.js";
import { bytes, count, words } from "./format.js";
import { badge, card, facts } from "./widgets.js";

/** @type {Record<Backbone["state"], import("./widgets.js").Tone>} */
const TONES = { live: "good", catching_up: "busy", connecting: "busy", down: "bad" };

/** @param {NodeInfo} node */
export function backboneCard({ backbone }) {
  if (!backbone) return null;
  const { address, state, shard_count, shards_down } = backbone;
  return card(
    "Backbone",
    badge(TONES[state], words(state)),
    facts([
      ["Cluster", foreign(address.replaceAll(",", ", "))],
      ["Shards down", `${count(shards_down)} of ${count(shard_count)}`],
      ["Not yet in the cluster", count(backbone.backlog)],
      ["Messages to read", count(backbone.unread_messages)],
      ["Samples only in the cluster", count(backbone.shed_samples)],
      ["Sent", bytes(backbone.bytes_out)],
      ["Read", bytes(backbone.bytes_in)],
    ]),
  );
}
