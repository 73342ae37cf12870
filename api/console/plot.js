// The plot tab: chooses a field and a stretch of history, and gathers a bounded number of points.

import { call, topicPath } from "./api.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import { filterForm, filterOf } from "./filter.js";
import { count, counted, instanceName } from "./format.js";
import { Exact } from "./json.js";
import { topicHref } from "./route.js";
import { envelope, PEER_WAIT, read, readLast } from "./samples.js";
import { leaves, versionsOf } from "./shape.js";
import { empty, loaded } from "./states.js";
import { labelled, link, select } from "./widgets.js";

const SPANS = [1000, 10_000, 100_000];
/** A long history is thinned to this many evenly spaced runs of this many samples. */
const [RUNS, RUN_LENGTH] = [100, 100];
const GATHER_MS = 10_000;
const NUMERIC = /^(optional<)?(u?int\d+|float\d+|decimal|any)>?$/;
const TEMPORAL = /^(optional<)?(timestamp|string)>?$/;
const ISO_TIME = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/;

/** @param {Json | undefined} value @param {string[]} path */
const valueAt = (value, path) =>
  path.reduce((inner, name) => (inner instanceof Map ? inner.get(name) : undefined), value);

/** As on the node, a time with no offset is in UTC. @param {Json | undefined} text */
function timeOf(text) {
  const match = typeof text === "string" && ISO_TIME.exec(text);
  if (!match) return Number.NaN;
  return Date.parse(match[0].replace(" ", "T") + (match[1] || match[0].length === 10 ? "" : "Z"));
}

/** @param {TopicVisit} visit */
async function historyLength({ topic, params, signal }) {
  const { instance } = filterOf(params);
  if (!instance) return topic.sample_count;
  /** @type {{sample_count: number}[]} */
  const rows = await call(topicPath(topic.name, "/instances"), { signal, query: { instance } });
  return rows.reduce((sum, row) => sum + row.sample_count, 0);
}

/**
 * Hands over samples, and says in words which they were.
 * @param {TopicVisit} visit @param {number | null} span @param {(sample: Envelope) => void} take @param {(text: string) => void} say
 */
async function gather(visit, span, take, say) {
  const { topic, params, signal } = visit;
  const length = await historyLength(visit);
  const isThinned = span === null && length > RUNS * RUN_LENGTH;
  const stride = Math.ceil(length / RUNS);
  const window = isThinned ? { last: stride, limit: RUN_LENGTH } : { last: span ?? RUNS * RUN_LENGTH };
  const deadline = performance.now() + GATHER_MS;
  const timedOut = `It stopped after ${GATHER_MS / 1000} s, so this is only a part. Choose fewer samples, or one instance.`;
  /** @type {string | null} */
  let before = null;
  let seen = 0;
  do {
    const part = await read(
      topic.name,
      { ...filterOf(params), ...window, before, wait: before ? "0s" : PEER_WAIT },
      signal,
    );
    for await (const batch of part.batches) {
      batch.map(envelope).forEach(take);
      seen += batch.length;
      say(`Read ${counted(seen, "sample")}…`);
      if (performance.now() > deadline) return timedOut;
    }
    before = part.earlier;
    if (isThinned && before && performance.now() > deadline) return timedOut;
  } while (isThinned && before);
  if (isThinned)
    return `They are the first ${RUN_LENGTH} of every ${count(stride)} samples, out of ${count(length)}, so a spike may be missed.`;
  return span !== null && span < length
    ? `They are from the last ${count(span)} of ${count(length)} samples.`
    : "They are from the whole history.";
}

/** The fields of any version that have such a type, by their dotted names. @param {SchemaRecord[]} versions @param {RegExp} type */
function fieldsOf(versions, type) {
  const found = versions.toReversed().flatMap((version) => {
    const isKey = (/** @type {Leaf} */ leaf) => Number(version.key_fields.includes(leaf.path.join(".")));
    return leaves(version.fields)
      .filter((leaf) => type.test(leaf.type))
      .sort((a, b) => isKey(a) - isKey(b));
  });
  return new Map(found.map(({ path }) => [path.join("."), path]));
}

/**
 * The path of the field to use as the time, if any. A file's samples share one source time, so unless
 * the visitor has chosen, it is the first field that holds a time in the newest sample.
 * @param {TopicVisit} visit @param {Map<string, string[]>} temporal
 */
async function clockOf({ topic, params, signal }, temporal) {
  const chosen = params.get("time");
  if (chosen || !temporal.size)
    return chosen?.startsWith("data.") ? temporal.get(chosen.slice("data.".length)) : undefined;
  const { rows } = await readLast(topic.name, { last: 1, limit: 1, wait: "0s" }, 1, signal);
  return [...temporal.values()].find((path) => Number.isFinite(timeOf(valueAt(rows[0]?.data, path))));
}

/** @param {TopicVisit} visit @param {SchemaRecord[]} versions */
async function draw(visit, versions) {
  const { topic, params, signal } = visit;
  const [numeric, temporal] = [fieldsOf(versions, NUMERIC), fieldsOf(versions, TEMPORAL)];
  const path = numeric.get(params.get("field") ?? "") ?? [...numeric.values()][0];
  if (!path) {
    return empty("This topic has no numeric field", [
      "Its ",
      link(topicHref(topic.name, "schemas"), "schemas"),
      " show the type of each.",
    ]);
  }
  const field = path.join(".");
  const clock = await clockOf(visit, temporal);
  const span =
    params.get("span") === "all" ? null : (SPANS.find((span) => `${span}` === params.get("span")) ?? SPANS[0]);

  const picture = loaded(signal, "Reading samples…", async (say) => {
    /** @type {Point[]} */
    const points = [];
    let [unusable, gaps] = [0, 0];
    /** @param {Envelope} sample */
    function take({ kind, data, source_time, instance }) {
      if (kind === "gap") gaps++;
      if (kind !== "sample") return;
      const found = valueAt(data, path);
      // A slice of a line would keep the whole of its chunk in memory.
      const text = found instanceof Exact ? structuredClone(found.text) : "NaN";
      const [time, value] = [timeOf(clock ? valueAt(data, clock) : source_time), Number(text)];
      if (Number.isFinite(time) && Number.isFinite(value))
        points.push({ time, value, text, series: JSON.stringify(instance ?? []) });
      else unusable++;
    }
    const extent = await gather(visit, span, take, say);
    const remarks = [
      `${counted(points.length, "point")}. ${extent}`,
      unusable > 0 &&
        ` Left out for want of a number or a time such as 2026-01-31T09:00: ${counted(unusable, "sample")}.`,
      gaps > 0 && ` The history has ${counted(gaps, "gap")} here.`,
      points.length > 1 &&
        points.every((point) => point.time === points[0].time) &&
        " All have one time; choose a field as the time.",
    ];
    const nameOf = (/** @type {string} */ series) => instanceName(JSON.parse(series)) || field;
    return [
      points.length
        ? chart(points, field, nameOf, signal)
        : empty("There is nothing to plot", "Choose another field or time, more samples, or a looser filter."),
      h("p", { class: "muted", role: "status" }, remarks),
    ];
  });

  const fields = [...numeric.keys()].map((name) => [name]);
  const clocks = [["source", "Source time"], ...[...temporal.keys()].map((name) => [`data.${name}`, name])];
  const spans = [...SPANS.map((span) => [`${span}`, `Last ${count(span)}`]), ["all", "Whole history"]];
  const choices = [
    labelled("Field", select("field", fields, field)),
    labelled("Time", select("time", clocks, clock ? `data.${clock.join(".")}` : "source")),
    labelled("Samples", select("span", spans, `${span ?? "all"}`)),
  ];
  const controls = filterForm(visit, ["where", "instance"], choices);
  for (const choice of choices) choice.onchange = () => controls.requestSubmit();
  return [controls, picture];
}

/** @param {TopicVisit} visit */
export function plotTab(visit) {
  const { topic, signal } = visit;
  return h(
    "div",
    "card",
    loaded(signal, "Reading the schemas…", async () => draw(visit, await versionsOf(topic.name, signal))),
  );
}
