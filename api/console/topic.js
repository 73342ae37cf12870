// A topic's page: its head and tabs. Each tab is a module.

import { call, hasCode, topicPath } from "./api.js";
import { foreign, h, update } from "./dom.js";
import { offerDownload } from "./download.js";
import { bytes, count, shellWord } from "./format.js";
import { historyTab } from "./history.js";
import { latestTab } from "./latest.js";
import { liveTab } from "./live.js";
import { plotTab } from "./plot.js";
import { ailments } from "./problems.js";
import { qosTab } from "./qos.js";
import { retentionSummary, retentionTab } from "./retention.js";
import { reload, topicHref } from "./route.js";
import { readLast } from "./samples.js";
import { schemasTab } from "./schemas.js";
import { may, poll } from "./session.js";
import { empty, failure, loading, notAllowed } from "./states.js";
import { button, command, facts, link, notice } from "./widgets.js";

/** @type {{id: string, label: string, reads: boolean, draw: (visit: TopicVisit) => Child}[]} */
const TABS = [
  { id: "history", label: "History", reads: true, draw: historyTab },
  { id: "live", label: "Live", reads: true, draw: liveTab },
  { id: "latest", label: "Latest", reads: true, draw: latestTab },
  { id: "plot", label: "Plot", reads: true, draw: plotTab },
  { id: "schemas", label: "Schemas", reads: false, draw: schemasTab },
  { id: "retention", label: "Retention", reads: false, draw: retentionTab },
  { id: "qos", label: "QoS", reads: false, draw: qosTab },
];

/** @param {Topic} topic */
const summary = (topic) => [
  facts([
    ["Samples", count(topic.sample_count)],
    ["Instances", count(topic.instance_count)],
    ["Stored", bytes(topic.stored_bytes)],
    ["Key", topic.key.length ? topic.key.map((name, at) => [at > 0 && ", ", foreign(name)]) : "none"],
    ["Keeps", retentionSummary(topic)],
  ]),
  ailments(topic).map(({ tone, text }) => notice(tone, text)),
];

/** A topic that is not held here is fetched only on request. @param {string} name @param {AbortSignal} signal */
function absent(name, signal) {
  const outcome = h("div", "");
  async function fetchIt() {
    update(outcome, loading("Waiting up to 30 s for its history…"));
    try {
      await readLast(name, { last: 1, wait: "30s" }, 1, signal);
      reload();
    } catch (error) {
      update(outcome, failure(error));
    }
  }
  const advice = empty(
    "This node does not hold this topic",
    may("read", name) &&
      "If another domain offers it, reading it brings its whole history across the gateway, and that stays here.",
    may("read", name) && button("Fetch it", fetchIt, { class: "primary" }),
    may("write", name) && ["To create it, publish a file or run ", command(`waystation pub ${shellWord(name)} FILE`)],
    link("#/", "See the topics that there are"),
  );
  return h("div", "card", advice, outcome);
}

/** @param {string} name @param {string} tabId @param {Visit} visit */
export async function topicPage(name, tabId, visit) {
  const { params, signal } = visit;
  /** @type {() => Promise<Topic>} */
  const ask = () => call(topicPath(name), { signal });
  const topic = await ask().catch((error) => {
    if (hasCode(error, "unknown_topic")) return null;
    throw error;
  });
  const publish = `#/publish?${new URLSearchParams({ topic: name })}`;
  const actions = h(
    "div",
    "actions",
    topic && may("read", name) && button("Download…", () => offerDownload({ ...visit, topic })),
    may("write", name) && h("a", { class: "button", href: publish }, "Publish a file…"),
  );
  const title = h("div", "title", h("h1", "", foreign(name)), actions);
  if (!topic) return [title, absent(name, signal)];

  const head = h("div", "stack", summary(topic));
  // The frame reports an outage, and the figures stay as they were.
  poll(signal, () =>
    ask().then(
      (now) => update(head, summary(now)),
      () => {},
    ),
  );
  const tab = TABS.find(({ id }) => id === tabId) ?? TABS[0];
  const filter = { where: params.get("where"), instance: params.get("instance") };
  const tabs = TABS.map(({ id, label }) =>
    h("a", { id: `tab-${id}`, href: topicHref(name, id, filter), "aria-current": id === tab.id && "page" }, label),
  );
  const content = tab.reads && !may("read", name) ? notAllowed("read samples", "read") : tab.draw({ ...visit, topic });
  return [title, head, h("nav", { class: "tabs", "aria-label": "Views of the topic" }, tabs), content];
}
