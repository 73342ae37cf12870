// Samples as rows, with a column for each field.

import { foreign, h } from "./dom.js";
import { typedInstance } from "./filter.js";
import { bytes, clipped, count, instanceName, moment } from "./format.js";
import { Exact, stringify } from "./json.js";
import { topicHref } from "./route.js";
import { LINE_LIMIT } from "./samples.js";
import { badge, button, dialog, facts, link, numberHead, table } from "./widgets.js";

const MAX_COLUMNS = 40;
const CELL_LENGTH = 80;
const TOO_LARGE = `This sample is over ${bytes(LINE_LIMIT)}. Download the topic to see it.`;

/** @param {Json | undefined} value */
function cell(value) {
  if (value === undefined) return h("td", { title: "absent" });
  if (value instanceof Exact) return h("td", "number", value.text);
  if (typeof value === "string" && value) return h("td", "text", foreign(clipped(value, CELL_LENGTH)));
  return h("td", "literal", foreign(clipped(stringify(value), CELL_LENGTH)));
}

/** The fields of all the records, in the order of the first that has each. @param {Map<string, Json>[]} records */
function columnsOf(records) {
  const all = [...new Set(records.flatMap((record) => [...record.keys()]))];
  const names = all.slice(0, MAX_COLUMNS);
  const heads = names.map((name) => {
    const isNumeric = records.some((record) => record.get(name) instanceof Exact);
    return h("th", isNumeric ? "own number" : "own", foreign(clipped(name, CELL_LENGTH)));
  });
  const note =
    all.length > names.length &&
    h("p", "muted", `The table has the first ${MAX_COLUMNS} of ${count(all.length)} fields.`);
  return { names, heads, note };
}

/** @param {string} label @param {Map<string, Json>[]} records */
export function recordTable(label, records) {
  const { names, heads, note } = columnsOf(records);
  return [
    table(
      label,
      heads,
      records.map((record) =>
        h(
          "tr",
          "",
          names.map((name) => cell(record.get(name))),
        ),
      ),
    ),
    note,
  ];
}

/** @param {string} topic @param {Envelope} sample */
function showWhole(topic, { seq, data, instance, schema, source_time, participant }) {
  const history = instance?.length && topicHref(topic, "history", { instance: typedInstance(instance) });
  const version = schema && topicHref(topic, "schemas", { to: `${schema.key}:${schema.seq}` });
  const lines = data ? stringify(data, "").split("\n") : [TOO_LARGE];
  dialog(`Sample ${seq}`, [
    facts([
      ["Source time", source_time],
      ["Instance", history ? link(history, foreign(instanceName(instance))) : "the only one"],
      ["Schema", version ? link(version, `version ${schema.seq}`) : "built in"],
      ["Writer", participant],
    ]),
    h(
      "pre",
      { tabindex: 0 },
      lines.map((line) => [line, new Text("\n")]),
    ),
  ]);
}

/** @param {Envelope} row @returns {Child} */
function remark(row) {
  if (row.kind === "sample") return TOO_LARGE;
  if (row.kind === "gap") {
    return [
      badge("warn", "gap"),
      ` Samples ${row.first_seq} to ${row.last_seq} of ${row.participant} cannot be had: ${row.reason}`,
    ];
  }
  return [badge("plain", row.kind), " ", foreign(clipped(instanceName(row.instance ?? []), CELL_LENGTH))];
}

/** @param {string} topic @param {Envelope[]} rows @param {(row: Envelope) => Child} [action] */
export function sampleTable(topic, rows, action) {
  const { names, heads, note } = columnsOf(rows.flatMap((row) => row.data ?? []));
  const drawn = rows.map((row) => {
    const { data, seq, source_time } = row;
    const open = { class: "linklike", "aria-label": `Open sample ${seq}` };
    return h(
      "tr",
      "",
      h("td", "number", row.kind === "sample" ? button(`${seq}`, () => showWhole(topic, row), open) : `${seq ?? ""}`),
      h(
        "td",
        "time",
        source_time && moment(source_time),
        row.backfill && badge("busy", "backfill"),
        row.disposed && badge("plain", "disposed"),
      ),
      data
        ? names.map((name) => cell(data.get(name)))
        : h("td", { class: "muted", colspan: names.length || 1 }, remark(row)),
      action && h("td", "action", row.kind === "sample" && action(row)),
    );
  });
  const all = [
    numberHead("No."),
    "Source time (UTC)",
    ...(heads.length ? heads : [""]),
    ...(action ? [h("th", "action", "Action")] : []),
  ];
  return [table("Samples", all, drawn), note];
}
