// Addresses. All that a page shows is in the fragment, so links, reloads and the back button work.

import { withQuery } from "./api.js";

/** @param {string} name @param {string} [tab] @param {Query} [query] */
export const topicHref = (name, tab = "history", query = {}) =>
  withQuery(`#/topics/${encodeURIComponent(name)}/${tab}`, query);

export function currentRoute() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  // Unlike decodeURIComponent, this takes a stray % as it is.
  const decode = (/** @type {string} */ part) =>
    new URLSearchParams(`=${part.replace(/[+&]/g, encodeURIComponent)}`).get("") ?? "";
  return { parts: path.split("/").map(decode), params: new URLSearchParams(query) };
}

/** This page's address, with some parameters changed. @param {Query} changes */
export const amended = (changes) =>
  withQuery(location.hash.split("?")[0] || "#/", { ...Object.fromEntries(currentRoute().params), ...changes });

export const reload = () => dispatchEvent(new HashChangeEvent("hashchange"));

/** @param {string} href */
export function go(href) {
  if (href === location.hash) reload();
  else location.hash = href;
}

let focusedId = "";

export function rememberFocus() {
  focusedId = document.activeElement?.id ?? "";
}

/** Returns to the control that led here once it has been drawn again, unless the visitor has moved on. */
export function restoreFocus() {
  if (document.activeElement?.matches("body, main")) {
    (document.getElementById(focusedId) ?? document.getElementById("main"))?.focus({ preventScroll: true });
  }
}
