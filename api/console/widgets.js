// The parts that pages are made of.

import { fill, h, spelt, svg } from "./dom.js";

/** @typedef {"good" | "busy" | "warn" | "bad" | "plain"} Tone */

/** @param {Tone} tone @param {string} text */
export const badge = (tone, text) => h("span", `badge ${tone}`, text);

/** @param {Tone} tone @param {Child[]} content */
export const notice = (tone, ...content) => h("p", `notice ${tone}`, content);

/** @param {string} title @param {Child} aside @param {Child[]} content */
export const card = (title, aside, ...content) =>
  h("section", { class: "card", "aria-label": title }, h("header", "", h("h2", "", title), aside), content);

/** @param {string} label @param {() => unknown} onclick @param {Record<string, string | boolean>} [more] */
export const button = (label, onclick, more) => h("button", { type: "button", onclick, ...more }, label);

/** @param {string} href @param {Child[]} content */
export const link = (href, ...content) => h("a", { href }, content);

/** @param {string} text */
export const command = (text) => h("code", "command", text);

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export const labelled = (label, control, hint) =>
  h("label", "field", h("span", "", label), control, hint && h("small", "", hint));

/** @param {string} name @param {string | null} value @param {Record<string, string | boolean>} [more] */
export const input = (name, value, more) =>
  h("input", { id: `field-${name}`, name, value, autocomplete: "off", spellcheck: "false", ...more });

/** @param {string} name @param {string[][]} choices Values and labels. @param {string | null} chosen */
export function select(name, choices, chosen) {
  const options = choices.map(([value, label]) =>
    h("option", { value, selected: value === chosen }, spelt(label ?? value)),
  );
  return h("select", { id: `field-${name}`, name }, options);
}

/** @param {HTMLFormElement} element @returns {Record<string, string>} */
export const valuesOf = (element) =>
  Object.fromEntries([...new FormData(element)].map(([name, value]) => [name, `${value}`]));

/** @param {string} kind @param {(values: Record<string, string>) => unknown} submit @param {Child[]} content */
export function form(kind, submit, ...content) {
  const element = h("form", kind, content);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    submit(valuesOf(element));
  });
  return element;
}

/**
 * It can take focus, so that a wide one scrolls by keyboard.
 * @param {string} label
 * @param {(string | HTMLElement)[]} heads
 * @param {Child[]} rows
 */
export function table(label, heads, rows) {
  const cells = heads.map((head) => (typeof head === "string" ? h("th", "", head) : head));
  const grid = h("table", { "aria-label": label }, h("thead", "", h("tr", "", cells)), h("tbody", "", rows));
  return h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, grid);
}

/** @param {string} text */
export const numberHead = (text) => h("th", "number", text);

/** @param {Child[][]} pairs */
export const facts = (pairs) =>
  h(
    "dl",
    "facts",
    pairs.map(([term, value]) => h("div", "", h("dt", "", term), h("dd", "", value))),
  );

/** @param {string} label @param {number} used @param {number | bigint} limit */
export function meter(label, used, limit) {
  const percent = Math.min(100, (100 * used) / Number(limit));
  const range = { role: "meter", "aria-label": label, "aria-valuenow": Math.floor(percent) };
  const bar = svg("rect", { width: `${percent}%`, height: "100%" });
  return svg("svg", { class: `meter ${percent >= 90 ? "warn" : "busy"}`, ...range }, bar);
}

/**
 * A modal dialog, which Escape closes. Its first button is the harmless one, and has the focus.
 * @param {string} title
 * @param {Child} content
 * @param {HTMLElement[]} [actions]
 * @param {string} [way] The label of that button.
 */
export function dialog(title, content, actions = [], way = actions.length ? "Cancel" : "Close") {
  const element = h("dialog", { "aria-label": title });
  const leave = button(way, () => element.close(), { autofocus: true });
  fill(element, h("h2", "", title), content, h("footer", "", leave, actions));
  element.addEventListener("close", () => element.remove());
  document.body.append(element);
  element.showModal();
  return element;
}
