// Everything that an operator should look into, the worst first.

import { foreign, h } from "./dom.js";
import { bytes, count, counted, sentence } from "./format.js";
import { lastContact, peerName } from "./links.js";
import { topicHref } from "./route.js";
import { session } from "./session.js";
import { badge, link, notice } from "./widgets.js";

const SHOWN = 5;
const LISTED = 200;

/** @param {"bad" | "warn"} tone @param {string} kind @param {Child[]} text */
const problem = (tone, kind, ...text) => h("li", "", badge(tone, kind), h("span", "", text));

/**
 * What is wrong with one topic.
 * @param {Topic} topic
 * @param {Pick<Peer, "participant" | "name">[]} [known] The nodes that can be called by name.
 */
export function ailments(
  { paused, damaged_count, missing_count, conflicts, sample_count, qos },
  known = [session().node],
) {
  const { max_samples, when_full } = qos.durability_service;
  const isFull = !paused && when_full === "reject" && max_samples !== null && sample_count >= max_samples;
  const rivals = conflicts.map((key) => known.find((node) => node.participant === key)?.name ?? key).join(", ");
  const lacking = missing_count - damaged_count;
  const refill = "Link a peer that has them, or import a bundle";
  /** @type {[unknown, "bad" | "warn", string, string][]} */
  const all = [
    [paused, "bad", "paused", `It is not being taken from peers: ${paused}`],
    [damaged_count, "bad", "damage", `It has lost ${counted(damaged_count, "sample")} to damage. ${refill}`],
    [lacking > 0, "warn", "gaps", `${counted(lacking, "sample")} never came. ${refill}`],
    [
      rivals,
      "warn",
      "conflict",
      `A different definition by ${rivals} was overruled. Check its retention, and save it to settle that`,
    ],
    [isFull, "warn", "full", "It refuses samples that would add to it. Raise its limit, or let it evict the oldest"],
  ];
  return all.filter(([holds]) => holds).map(([, tone, kind, text]) => ({ tone, kind, text: sentence(text) }));
}

/** @param {Peer[]} peers */
function ofLinks(peers) {
  const down = peers.filter((peer) => peer.state === "down");
  if (down.length > 3) {
    return [problem("bad", "links down", `${count(down.length)} links are down. The list under the picture says why.`)];
  }
  return down.map((peer) =>
    problem(
      "bad",
      "link down",
      h("strong", "", foreign(peerName(peer))),
      ` (${lastContact(peer)}). `,
      peer.error && [foreign(sentence(peer.error)), " "],
      peer.dialled
        ? "This node keeps dialling; check that one and the network."
        : "It dials this node, so look at that end.",
    ),
  );
}

/** @param {string} warning @param {Topic[]} topics */
function ofWarning(warning, topics) {
  const name = /^topic "([^"\\]*)" /.exec(warning)?.[1];
  const topic = topics.find((topic) => topic.name === name);
  const kind = /" (is paused|has lost|was also defined)/.exec(warning)?.[1];
  // The topic's own entry says the same, with a link.
  return topic && kind && ailments(topic).length ? [] : [problem("warn", "warning", sentence(warning))];
}

/** @param {NodeInfo} node */
function ofNode({ storage, counters, backbone }) {
  const found = [];
  if (backbone?.state === "down") {
    const cause = backbone.error && [foreign(sentence(backbone.error)), " "];
    const waiting = `This hub keeps trying, and holds ${counted(backbone.backlog, "sample")} for the cluster.`;
    found.push(problem("bad", "backbone down", cause, waiting));
  }
  if (storage?.max_disk_bytes && storage.disk_bytes >= 0.9 * Number(storage.max_disk_bytes)) {
    const use = `${bytes(storage.disk_bytes)} of ${bytes(storage.max_disk_bytes)}`;
    found.push(problem("warn", "disk", `${use} is used. Tighten a topic's retention, or raise --max-disk.`));
  }
  const gaps = Object.entries(counters?.gap_samples ?? {}).filter(([, samples]) => samples);
  if (gaps.length) {
    const reasons = gaps.map(([reason, samples]) => `${count(samples)} ${reason}`).join(", ");
    found.push(
      problem(
        "warn",
        "gaps",
        `Samples that could not be had since the start: ${reasons}. A topic's history shows where.`,
      ),
    );
  }
  if (counters?.writes_refused) {
    const refused = counted(counters.writes_refused, "write");
    found.push(problem("warn", "refusals", `${refused} refused since the start. Look for a full topic or disk.`));
  }
  return found;
}

/** @param {NodeInfo} node @param {Topic[]} topics @param {Peer[] | null} peers */
export function problems(node, topics, peers) {
  const known = [node, ...(peers ?? [])];
  const ofTopics = topics.flatMap((topic) =>
    ailments(topic, known).map(({ tone, kind, text }) => {
      const tab = kind === "damage" || kind === "gaps" ? "history" : "retention";
      return problem(tone, kind, link(topicHref(topic.name, tab), foreign(topic.name)), ": ", text);
    }),
  );
  const ofWarnings = node.warnings.flatMap((warning) => ofWarning(warning, topics));
  const isBad = (/** @type {Element} */ item) => Number(!!item.querySelector(".bad"));
  const all = [...ofLinks(peers ?? []), ...ofTopics, ...ofWarnings, ...ofNode(node)];
  all.sort((one, other) => isBad(other) - isBad(one));
  if (!all.length) {
    const text = peers ? "Nothing needs attention." : "Nothing needs attention in this token's topics.";
    return notice("good", h("strong", "", text));
  }
  const rest = all.slice(SHOWN, LISTED);
  const unlisted =
    all.length > LISTED && h("p", "muted", `These are the first ${LISTED}; waystation status lists all.`);
  return h(
    "section",
    { class: `card problems ${isBad(all[0]) ? "bad" : "warn"}`, "aria-label": "Needs attention" },
    h("h2", "", all.length === 1 ? "1 thing needs attention" : `${count(all.length)} things need attention`),
    h("ul", "", all.slice(0, SHOWN)),
    rest.length > 0 &&
      h("details", "", h("summary", "", `${count(all.length - SHOWN)} more`), h("ul", "", rest), unlisted),
  );
}
