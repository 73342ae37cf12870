// The filter above a topic's samples, which lives in the address.

import { h } from "./dom.js";
import { amended, go } from "./route.js";
import { form, input, labelled, notice } from "./widgets.js";

/** @typedef {"where" | "instance" | "since" | "until"} Part */

/** Completes a date, or a time with no offset, to RFC 3339. The node judges the rest. @param {string | null} typed */
function instant(typed) {
  const match = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)?$/.exec(typed?.trim() ?? "");
  return match ? `${match[1]}T${match[2] ?? "00:00"}${match[3] ?? ":00"}Z` : typed;
}

/** The instance may be typed bare if the key has one field. @param {URLSearchParams} params */
export function filterOf(params) {
  const [where, typed, since, until] = ["where", "instance", "since", "until"].map((name) => params.get(name));
  const instance = typed && !typed.startsWith("[") ? JSON.stringify([typed]) : typed;
  return { where, instance, since: instant(since), until: instant(until) };
}

/** @param {URLSearchParams} params */
export const isFiltered = (params) => Object.values(filterOf(params)).some(Boolean);

/** What to type for an instance. @param {(string | null)[]} instance */
export function typedInstance(instance) {
  const [first] = instance;
  return instance.length === 1 && first && /^[^[\p{C}]\P{C}*$/u.test(first) ? first : JSON.stringify(instance);
}

/** @param {TopicVisit} visit @param {Part[]} parts @param {Child[]} more Other controls of the same form. */
export function filterForm({ topic, params }, parts, ...more) {
  const key = topic.key.length === 1 ? topic.key[0] : JSON.stringify(topic.key);
  const about = {
    where: ["Filter", "level > 2 AND name LIKE 'A%'"],
    instance: ["Instance", topic.key.length ? key : ""],
    since: ["From (UTC)", "2026-01-31 09:00"],
    until: ["Before (UTC)", "2026-02-01"],
  };
  const fields = parts
    .filter((part) => part !== "instance" || topic.instance_count > 1 || topic.key.length || params.has(part))
    .map((part) => labelled(about[part][0], input(part, params.get(part), { placeholder: about[part][1] })));
  const cleared = amended({ where: null, instance: null, since: null, until: null, before: null });
  return form(
    "controls",
    (values) => go(amended({ ...values, before: null })),
    more,
    fields,
    h("button", { id: "apply" }, "Apply"),
    isFiltered(params) && h("a", { class: "button quiet", href: cleared }, "Clear"),
  );
}

/** @param {string | null} catchUp How the read's wait for peers ended. */
export const catchUpNotice = (catchUp) =>
  catchUp === "behind" &&
  notice("warn", "A peer may have more of this topic than has come so far. The overview shows each link's lag.");
