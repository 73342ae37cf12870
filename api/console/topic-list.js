// The overview's table of topics: those that are held here, and those that other domains offer.

import { foreign, h } from "./dom.js";
import { bytes, count, counted } from "./format.js";
import { ailments } from "./problems.js";
import { retentionSummary } from "./retention.js";
import { amended, topicHref } from "./route.js";
import { may, patterns } from "./session.js";
import { empty } from "./states.js";
import { badge, command, link, meter, numberHead, table } from "./widgets.js";

/** The topics that are asked for at a time, and so searched and checked for gaps. */
export const TOPIC_PAGE = 2000;
const DRAWN = 100;

/** @param {Topic} topic @param {Gateways["remote"][number] | undefined} offer */
function heldRow(topic, offer) {
  const { max_samples } = topic.qos.durability_service;
  return h(
    "tr",
    "",
    h(
      "td",
      "name",
      link(topicHref(topic.name, may("read", topic.name) ? "history" : "schemas"), foreign(topic.name)),
      ailments(topic).map(({ tone, kind }) => badge(tone, kind)),
      offer?.state === "real" && badge("busy", `crossing from domain ${offer.domain}`),
    ),
    [count(topic.sample_count), count(topic.instance_count), bytes(topic.stored_bytes)].map((text) =>
      h("td", "number", text),
    ),
    h("td", "", link(topicHref(topic.name, "schemas"), counted(topic.schema_count, "version"))),
    h(
      "td",
      "",
      retentionSummary(topic),
      max_samples !== null && meter("Samples held", topic.sample_count, max_samples),
    ),
  );
}

/** @param {Gateways["remote"][number]} offer */
const offeredRow = ({ topic, domain }) =>
  h(
    "tr",
    "",
    h("td", "name", link(topicHref(topic), foreign(topic)), badge("plain", `domain ${domain}`)),
    h("td", { class: "muted", colspan: 5 }, "Not held here. It crosses the gateway when somebody reads it."),
  );

function noTopics() {
  if (!patterns("write").length)
    return empty("This token sees no topics", "They appear once somebody publishes to a name that it may read.");
  return empty(
    "There are no topics yet",
    ["Drop a file on this page, ", link("#/publish", "choose one to publish"), ", or run"],
    command("waystation pub TOPIC FILE"),
  );
}

/** @param {Topic[]} topics @param {Gateways | null} gateways @param {string} sought @param {boolean} isLater */
export function topicList(topics, gateways, sought, isLater) {
  const offers = new Map(gateways?.remote.map((offer) => [offer.topic, offer]));
  const held = new Map(topics.map((topic) => [topic.name, topic]));
  const all = [...new Set([...held.keys(), ...offers.keys()])].sort(byCodePoint);
  if (!all.length && !isLater) return noTopics();
  // Each list is complete up to its own last name, so together they are for a page's worth.
  const known = all.slice(0, TOPIC_PAGE);
  const found = known.filter((name) => name.toLowerCase().includes(sought.toLowerCase()));
  const names = found.slice(0, DRAWN);
  const rows = names.map((name) => {
    const [topic, offer] = [held.get(name), offers.get(name)];
    return topic ? heldRow(topic, offer) : offer && offeredRow(offer);
  });
  const heads = ["Topic", ...["Samples", "Instances", "Stored"].map(numberHead), "Schema", "Keeps"];
  const isPartial = known.length === TOPIC_PAGE;
  const next = found.length > DRAWN ? names.at(-1) : isPartial && known.at(-1);
  const reach =
    isPartial || isLater ? ` The search and the check for gaps cover ${counted(known.length, "topic")} from here.` : "";
  const pager = h(
    "p",
    "pager",
    h("span", "muted", `${count(names.length)} of ${count(found.length)}${isPartial ? " or more" : ""}.${reach}`),
    isLater && link("#/", "First page"),
    next && link(amended({ after: next }), "Next page"),
  );
  return [
    rows.length ? table("Topics", heads, rows) : empty("No topic here matches", "Try a shorter part of its name."),
    (isLater || next) && pager,
  ];
}

/** The node's order, which differs from JavaScript's beyond U+FFFF. @param {string} one @param {string} other */
function byCodePoint(one, other) {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  return (one.codePointAt(at) ?? -1) - (other.codePointAt(at) ?? -1);
}
