// A topic's schema versions: a timeline, and what changed between any two.

import { h } from "./dom.js";
import { count, counted, moment, shellWord, words } from "./format.js";
import { amended, go } from "./route.js";
import { readLast } from "./samples.js";
import { may } from "./session.js";
import { changeList, changesOf, fieldTable, versionsOf } from "./shape.js";
import { empty, loaded } from "./states.js";
import { badge, card, command, form, labelled, link, select } from "./widgets.js";

const PAGE = 12;

/** @param {SchemaRecord} record */
const idOf = (record) => `${record.key}:${record.schema_seq}`;

/** When each version was registered, which only the built-in topic tells. @param {string} topic @param {AbortSignal} signal */
async function timesOf(topic, signal) {
  const query = { instance: JSON.stringify([topic]), last: 1000, wait: "0s" };
  const rows = may("read") ? (await readLast("DCPSSchema", query, 1000, signal)).rows : [];
  // A record's number in its own stream is not its version.
  const version = (/** @type {Envelope} */ row) => /** @type {{text?: string}} */ (row.data?.get("schema_seq"))?.text;
  return new Map(rows.map((row) => [`${row.data?.get("key")}:${version(row)}`, row.source_time]));
}

/** @param {TopicVisit} visit @param {SchemaRecord[]} versions @param {Map<string, string | undefined>} times */
function draw({ topic, params, signal }, versions, times) {
  const isShared = versions.some((record) => record.key !== versions[0].key);
  /** Several writers may each have a version of one number. @param {SchemaRecord} record */
  const nameOf = (record) =>
    `Version ${record.schema_seq}${isShared ? ` of ${record.participant_key.slice(0, 8)}` : ""}`;
  const chosen = (/** @type {string} */ name) => versions.find((record) => idOf(record) === params.get(name));
  const to = chosen("to") ?? versions[versions.length - 1];
  const from = chosen("from") ?? versions[Math.max(0, versions.indexOf(to) - 1)];
  /** @param {SchemaRecord} older @param {SchemaRecord} newer @param {number} [most] */
  const diff = (older, newer, most) =>
    loaded(signal, "Comparing…", async () =>
      changeList(await changesOf(topic.name, idOf(newer), idOf(older), signal), most),
    );

  const skipped = Math.min(versions.length - 1, Math.max(0, Math.floor(Number(params.get("skip")) || 0)));
  const newestFirst = versions.toReversed();
  const entries = newestFirst.slice(skipped, skipped + PAGE).map((record, at) => {
    const [older, time] = [newestFirst[skipped + at + 1], times.get(idOf(record))];
    const target = { id: `version-${idOf(record)}`, href: amended({ to: idOf(record), from: null }) };
    return h(
      "li",
      { "aria-current": record === to && "true" },
      h("div", "", h("a", target, nameOf(record)), badge("plain", record.declared ? "declared" : "inferred")),
      h("small", "", time && `${moment(time).slice(0, 19)} UTC · `, counted(record.fields.length, "field")),
      older ? diff(older, record, 5) : h("p", "muted", "The first version."),
    );
  });
  const pages = h(
    "p",
    "pager",
    h("span", "muted", `${count(skipped + 1)} to ${count(skipped + entries.length)} of ${count(versions.length)}`),
    skipped > 0 && link(amended({ skip: Math.max(0, skipped - PAGE) }), "Newer"),
    skipped + PAGE < versions.length && link(amended({ skip: skipped + PAGE }), "Older"),
  );

  const choices = newestFirst.map((record) => [idOf(record), nameOf(record)]);
  const chooser = form(
    "controls",
    (values) => go(amended(values)),
    labelled("From", select("from", choices, idOf(from))),
    labelled("To", select("to", choices, idOf(to))),
    h("button", { id: "compare" }, "Compare"),
  );
  const rule = h("span", "muted", `Compatibility: ${words(topic.compatibility)}`);
  return h(
    "div",
    "columns",
    card("Timeline", rule, h("ol", "timeline", entries), versions.length > PAGE && pages),
    h(
      "div",
      "stack",
      versions.length > 1 && card("What changed", null, chooser, diff(from, to)),
      card(nameOf(to), null, fieldTable(to, to.key_fields)),
    ),
  );
}

/** @param {TopicVisit} visit */
export function schemasTab(visit) {
  const { topic, signal } = visit;
  return loaded(signal, "Reading the schemas…", async () => {
    const [versions, times] = await Promise.all([versionsOf(topic.name, signal), timesOf(topic.name, signal)]);
    if (versions.length) return draw(visit, versions, times);
    const declare = command(`waystation schema import FILE --topic ${shellWord(topic.name)}`);
    return h(
      "div",
      "card",
      empty("This topic has no schema yet", "The first sample brings one. To declare one instead, run", declare),
    );
  });
}
