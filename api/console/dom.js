// Builds elements. Every string becomes a text node here, so none is ever taken for markup.

/** Characters that show nothing or steer their neighbours, apart from those that join an emoji. */
const HIDDEN =
  /((?!(?<=\p{Extended_Pictographic}\ufe0f?)(?:\u200d|\ufe0f))[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}])/gu;
const ESCAPES = new Map(Object.entries({ "\n": "\\n", "\r": "\\r", "\t": "\\t" }));

/** @param {string} character */
function nameOf(character) {
  const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0");
  return ESCAPES.get(character) ?? `U+${code}`;
}

/** Spells out hidden characters where there can be no element. @param {string} text */
export const spelt = (text) => text.replace(HIDDEN, (character) => `‹${nameOf(character)}›`);

/** @param {Child} child @returns {Node[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (typeof child !== "string") return child ? [child] : [];
  return child.split(HIDDEN).map((part, index) => (index % 2 ? h("span", "unseen", nameOf(part)) : new Text(part)));
}

/** @typedef {string | Record<string, string | number | boolean | null | undefined | (() => unknown)>} Attributes */

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function build(element, attributes, children) {
  const all = typeof attributes === "string" ? { class: attributes || null } : attributes;
  for (const [name, value] of Object.entries(all)) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    else if (value === true) element.setAttribute(name, "");
    else if (value === false || value === null || value === undefined) continue;
    else element.setAttribute(name, name === "value" ? `${value}` : spelt(`${value}`));
  }
  for (const node of nodes(children)) element.append(node);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes A string stands for the class.
 * @param {Child[]} children
 */
export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

/** @param {keyof SVGElementTagNameMap} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Somebody else's text, set apart so that right-to-left script cannot reorder ours. @param {string} text */
export const foreign = (text) => h("bdi", "", text);

/** @param {Element} parent @param {Child[]} children */
export const fill = (parent, ...children) => parent.replaceChildren(...nodes(children));

/**
 * Like `fill`, but keeps the elements that are there, and with them focus, selection and scrolling.
 * @param {Element} parent
 * @param {Child[]} children
 */
export const update = (parent, ...children) => reconcile(parent, nodes(children));

/** @param {Element} parent @param {Node[]} wanted */
function reconcile(parent, wanted) {
  const present = [...parent.childNodes];
  for (const extra of present.slice(wanted.length)) extra.remove();
  wanted.forEach((fresh, index) => {
    const old = present[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old instanceof Element && fresh instanceof Element) patch(old, fresh);
    else if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
  });
}

/** @param {Element} old @param {Element} fresh */
function patch(old, fresh) {
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the visitor's choice.
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old instanceof HTMLElement && fresh instanceof HTMLElement) old.onclick = fresh.onclick;
  reconcile(old, [...fresh.childNodes]);
}
