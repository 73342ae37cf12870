// The policies that a topic hands on to its data writers and data readers, and who those are.

import { call, topicPath } from "./api.js";
import { h } from "./dom.js";
import { entityLists } from "./entities.js";
import { words } from "./format.js";
import { Exact, stringify } from "./json.js";
import { may } from "./session.js";
import { confirmThen, loaded } from "./states.js";
import { card, facts, form, input, labelled, select, valuesOf } from "./widgets.js";

const COUNT = { pattern: "[1-9]\\d*", title: "A whole number from 1", placeholder: "no limit" };
const PRIORITY = { pattern: "0|-?[1-9]\\d*", title: "A whole number", placeholder: "0" };

/**
 * Each policy's path in `qos`, its label, and its choices or its input's attributes. One with a pattern is a number.
 * @type {[string, string, string[] | Record<string, string>][]}
 */
const POLICIES = [
  ["reliability", "Reliability", ["reliable", "best_effort"]],
  ["ownership", "Ownership", ["shared", "exclusive"]],
  ["deadline", "Deadline", { placeholder: "none" }],
  ["liveliness.kind", "Liveliness", ["automatic", "manual_by_participant", "manual_by_topic"]],
  ["liveliness.lease_duration", "Lease duration", { placeholder: "none" }],
  ["latency_budget", "Latency budget", { placeholder: "0s" }],
  ["transport_priority", "Transport priority", PRIORITY],
  ["destination_order", "Destination order", ["by_reception_timestamp", "by_source_timestamp"]],
  ["history.depth", "Cache depth", COUNT],
  ["resource_limits.max_samples", "Most cached samples", COUNT],
  ["resource_limits.max_instances", "Most cached instances", COUNT],
  ["resource_limits.max_samples_per_instance", "Most cached per instance", COUNT],
  ["topic_data", "Topic data", { placeholder: "none" }],
];

/** @param {Topic} topic @param {string} path */
function current({ qos }, path) {
  if (path === "history.depth" && qos.history.kind === "keep_last") return `${qos.history.depth ?? 1}`;
  const [outer, inner] = path.split(".");
  const value = Reflect.get(qos, outer);
  return `${(inner ? value[inner] : value) ?? ""}`;
}

/** The body of the PATCH. An empty field restores the default. @param {typeof POLICIES} changed @param {Record<string, string>} values */
function patchOf(changed, values) {
  /** @type {Map<string, Json>} */
  const qos = new Map();
  for (const [path, , kind] of changed) {
    const [outer, inner] = path.split(".");
    const text = values[path] || null;
    const value = text && "pattern" in kind ? new Exact(text) : text;
    const earlier = qos.get(outer);
    const group = earlier instanceof Map ? earlier : new Map();
    if (outer === "history") group.set("kind", text ? "keep_last" : "keep_all");
    qos.set(outer, inner ? group.set(inner, value) : value);
  }
  return stringify(new Map([["qos", qos]]));
}

/** @param {Topic} topic */
function editor(topic) {
  const mayChange = may("admin", topic.name);
  const fields = POLICIES.map(([path, label, kind]) => {
    const choices = Array.isArray(kind) && kind.map((word) => [word, words(word)]);
    const control = choices
      ? select(path, choices, current(topic, path))
      : input(path, current(topic, path), /** @type {Record<string, string>} */ (kind));
    control.disabled = !mayChange;
    return labelled(label, control);
  });
  const action = mayChange
    ? h("div", "", h("button", { class: "primary", id: "review" }, "Review the change…"))
    : h("p", "muted", "Changing them needs the admin role on this topic.");
  const element = form("stack", review, h("div", "fields", fields), action);
  const before = valuesOf(element);

  /** Only what was edited is sent. @param {Record<string, string>} values */
  function review(values) {
    const changed = POLICIES.filter(([path]) => values[path] !== before[path]);
    const effect = changed.length
      ? "The change spreads to every node. Data writers and data readers that are open keep their policies."
      : "Nothing has been edited.";
    const content = [
      facts(changed.map(([path, label]) => [label, values[path] || "the default"])),
      h("p", "muted", effect),
    ];
    const save = () => call(topicPath(topic.name), { method: "PATCH", body: patchOf(changed, values) });
    confirmThen("Change the policies?", content, "Save", save);
  }
  return element;
}

/** @param {TopicVisit} visit */
export function qosTab({ topic, signal }) {
  const scope = h("span", "muted", "For data writers and data readers. The other tabs show all that is stored.");
  return [card("Policies", scope, editor(topic)), loaded(signal, "Listing…", () => entityLists(signal, topic.name))];
}
