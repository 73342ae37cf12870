// Publishing a file: the node reads it once as a dry run, and stores it only when that has been seen.

import { call, nonce, topicPath } from "./api.js";
import { fill, foreign, h } from "./dom.js";
import { bytes, count, counted, sentence, shellWord } from "./format.js";
import { currentRoute, go, topicHref } from "./route.js";
import { recordTable } from "./sample-table.js";
import { may, patterns, session } from "./session.js";
import { changeList, fieldTable, leaves } from "./shape.js";
import { empty, failure, loading, notAllowed } from "./states.js";
import { button, card, command, form, input, labelled, link, notice, select, valuesOf } from "./widgets.js";

const MAX_REMARKS = 10;
const MAX_KEY_CHOICES = 200;

/** A file that was dropped on another page. @type {File | null} */
let dropped = null;
/** Set while this page is open. @type {((file: File) => void) | null} */
let receive = null;

/** Lets a file be dropped on any page. On a topic's page, it is meant for that topic. */
export function acceptDrops() {
  /** @param {DragEvent} event @param {boolean} isOver */
  function track(event, isOver) {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", isOver);
  }
  addEventListener("dragover", (event) => track(event, true));
  addEventListener("dragleave", (event) => track(event, false));
  addEventListener("drop", (event) => {
    track(event, false);
    const file = event.dataTransfer?.files[0];
    if (!file) return;
    if (receive) return receive(file);
    dropped = file;
    const [section, topic] = currentRoute().parts;
    go(section === "topics" ? `#/publish?${new URLSearchParams({ topic })}` : "#/publish");
  });
}

/** The feed options, by their names in the API. A refusal names the one that it needs. */
function readingOptions() {
  /** @param {string} name @param {string[]} values @param {string} [usual] */
  const choice = (name, values, usual = "detect") =>
    labelled(name, select(name, [["", usual], ...values.map((value) => [value])], ""));
  const typed = {
    records: "channel.item",
    text: "zip,version",
    columns: "time,level",
    header_line: "3",
    delimiter: "tab",
    encoding: "windows-1252",
    sheet: "1",
  };
  return h(
    "details",
    "",
    h("summary", "", "Options for reading the file"),
    h(
      "div",
      "fields",
      choice("format", ["csv", "tsv", "json", "jsonl", "xml", "xlsx", "msgpack"]),
      choice("on_error", ["skip"], "fail"),
      choice("infer", ["false"], "true"),
      choice("decimal", ["point", "comma"]),
      choice("date_order", ["day_first", "month_first"]),
      Object.entries(typed).map(([name, example]) =>
        labelled(name, input(name, null, { placeholder: `such as ${example}` })),
      ),
    ),
  );
}

/** @param {string[]} remarks */
const remarkList = (remarks) => [
  remarks.slice(0, MAX_REMARKS).map((remark) => notice("warn", sentence(remark))),
  remarks.length > MAX_REMARKS &&
    h("p", "muted", `There are ${count(remarks.length - MAX_REMARKS)} more such remarks.`),
];

/** @param {Preview} preview @param {Child} action */
function previewOf({ accepted: records, warnings, skipped, schema, current_schema, changes, rows }, action) {
  const remarks = remarkList([...warnings, ...skipped.map(({ message }) => `left out: ${message}`)]);
  if (!schema || !records)
    return [remarks, empty("The file has no records to publish", "Choose another, or try the options.")];
  const effect = current_schema
    ? [h("h3", "", `Against version ${current_schema.seq}, which is in force`), changeList(changes)]
    : h("p", "muted", "This will be the topic's first schema.");
  return [
    h(
      "div",
      "card pager",
      h("span", "", h("strong", "", counted(records, "record")), " read. Nothing is stored yet."),
      action,
    ),
    remarks,
    h(
      "div",
      "columns",
      card("Schema", null, fieldTable(schema, schema.key ?? []), effect),
      card("First rows", h("span", "muted", `${rows.length} of ${count(records)}`), recordTable("First rows", rows)),
    ),
  ];
}

/** @param {Visit} visit */
export function publishPage({ params, signal }) {
  const title = h("div", "title", h("h1", "", "Publish a file"));
  let file = dropped;
  dropped = null;
  if (!patterns("write").length) return [title, h("div", "card", notAllowed("publish", "write", "a topic"))];

  /** In the order of choosing. Until something is chosen, the topic's own key holds. @type {string[] | null} */
  let key = null;
  let attempt = new AbortController();
  let [suggested, previewed] = ["", ""];
  const topic = input("topic", params.get("topic"), { required: true });
  const picker = h("input", { type: "file", id: "file" });
  const [chosen, keys, outcome] = [h("span", "muted"), h("div", "stack"), h("div", "stack")];
  const hint = may("write")
    ? "A new name creates a topic."
    : `This token may write to ${patterns("write").join(", ")}.`;
  const settings = form(
    "stack",
    () => preview(),
    h("div", "controls", labelled("Topic", topic), h("button", "", "Preview")),
    h("small", "", hint),
    readingOptions(),
  );
  settings.onchange = () => JSON.stringify(valuesOf(settings)) === previewed || preview();
  topic.oninput = () => {
    // What is shown was for another topic, and so were its key and its button.
    [key, previewed] = [null, ""];
    attempt.abort();
    fill(keys);
    fill(outcome);
  };
  picker.onchange = () => {
    if (picker.files?.[0]) choose(picker.files[0]);
    // The same file may be chosen again, after an edit.
    picker.value = "";
  };

  /** @param {File} next */
  function choose(next) {
    [file, key] = [next, null];
    fill(chosen, h("strong", "", foreign(next.name)), ` ${bytes(next.size)}`);
    fill(keys);
    if (topic.value === suggested) topic.value = suggested = next.name.replace(/(\.[^.]+)?(\.gz)?$/, "");
    preview();
  }

  /** @param {NonNullable<Preview["schema"]>} schema @param {Preview["rows"]} rows */
  function offerKeys({ fields, key: inForce = [] }, rows) {
    // The schema also has the topic's earlier fields, but a key must be in every record.
    const present = fields.filter(({ name }) => rows.some((row) => row.has(name)));
    const focused = document.activeElement?.id ?? "";
    const boxes = leaves(present)
      .slice(0, MAX_KEY_CHOICES)
      .map(({ path }, at) => {
        const name = path.join(".");
        const box = h("input", { type: "checkbox", id: `key-${at}`, checked: inForce.includes(name) });
        box.onchange = () => {
          key = [...(key ?? inForce).filter((other) => other !== name), ...(box.checked ? [name] : [])];
          preview();
        };
        return h("label", "chip", box, foreign(name));
      });
    const meaning =
      "Samples with the same key are one instance, which has a latest value. With none ticked, the topic's own key holds.";
    fill(keys, h("fieldset", "", h("legend", "", "Key"), boxes), h("small", "", meaning));
    if (focused.startsWith("key-")) document.getElementById(focused)?.focus();
  }

  async function preview() {
    attempt.abort();
    attempt = new AbortController();
    const stop = AbortSignal.any([signal, attempt.signal]);
    previewed = JSON.stringify(valuesOf(settings));
    const { topic: name, ...options } = valuesOf(settings);
    if (!file || !name) return fill(outcome, notice("plain", file ? "Name the topic." : "Choose a file first."));
    const most = session().node.limits.max_request_bytes;
    if (file.size > most) {
      const parts = command(`waystation pub ${shellWord(name)} ${shellWord(file.name)}`);
      return fill(
        outcome,
        h(
          "div",
          "card",
          empty(`This file is over the ${bytes(most)} of one request`, "The command line sends it in parts:", parts),
        ),
      );
    }
    fill(outcome, loading("The node is reading the file…"));
    const query = { ...options, key: key?.map((field) => field.replaceAll(",", "\\,")).join(",") };
    // A browser's guess of the type goes by the name, and Windows calls CSV a workbook.
    const write = { method: "POST", body: file, query, headers: { "Content-Type": "application/octet-stream" } };
    try {
      /** @type {Preview} */
      const found = await call(topicPath(name, "/samples"), {
        ...write,
        signal: stop,
        query: { ...query, dry_run: true },
      });
      if (found.schema) offerKeys(found.schema, found.rows);
      fill(outcome, previewOf(found, publisher(name, write)));
    } catch (error) {
      if (!stop.aborted) fill(outcome, failure(error, preview));
    }
  }

  /** @param {string} name @param {import("./api.js").Options} write */
  function publisher(name, write) {
    // With one key for every try, a retry after a lost answer stores nothing twice.
    const headers = { ...write.headers, "Idempotency-Key": nonce() };
    async function publish() {
      fill(outcome, loading("Publishing…"));
      try {
        /** @type {{accepted: number}} */
        const { accepted } = await call(topicPath(name, "/samples"), { ...write, headers });
        const open = link(topicHref(name, may("read", name) ? "history" : "schemas"), "Open ", foreign(name));
        file = null;
        fill(chosen);
        fill(keys);
        fill(
          outcome,
          h(
            "div",
            { role: "status" },
            notice("good", h("strong", "", `Published ${counted(accepted, "sample")}. `), open),
          ),
        );
        open.focus();
      } catch (error) {
        fill(outcome, failure(error, publish));
      }
    }
    return button("Publish", publish, { class: "primary" });
  }

  receive = choose;
  signal.addEventListener("abort", () => {
    receive = null;
  });
  if (file) choose(file);
  const zone = h(
    "label",
    "drop",
    picker,
    h("span", "", h("strong", "", "Drop a file here, or choose one")),
    h("small", "", "CSV, JSON, JSON Lines, XML, Excel or MessagePack, plain or gzipped"),
    chosen,
  );
  return [title, h("div", "card columns", zone, h("div", "stack", settings, keys)), outcome];
}
