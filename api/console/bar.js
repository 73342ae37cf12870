// The bar at the top: the pages, the theme, and who is signed in.

import { setToken } from "./api.js";
import { foreign, h, update } from "./dom.js";
import { currentRoute } from "./route.js";
import { session } from "./session.js";
import { button } from "./widgets.js";

const THEME = "waystation-theme";
const THEMES = ["auto", "light", "dark"];
const PAGES = { "": "Overview", schemas: "Schemas", participants: "Participants", publish: "Publish" };

function signOut() {
  setToken(null);
  // Nothing that the token could see stays in memory.
  location.reload();
}

/** @param {boolean} isOpen Whether there is a session. */
export function drawBar(isOpen) {
  const theme = localStorage.getItem(THEME) ?? "auto";
  document.documentElement.dataset.theme = theme;
  const nextTheme = () => {
    localStorage.setItem(THEME, THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]);
    drawBar(isOpen);
  };
  const [section] = currentRoute().parts;
  const pages = Object.entries(PAGES).map(([path, label]) =>
    h("a", { href: `#/${path}`, "aria-current": path === section && "page" }, label),
  );
  const name = isOpen && session().caller.name;
  update(
    /** @type {HTMLElement} */ (document.getElementById("bar")),
    button("Skip to the content", () => document.getElementById("main")?.focus(), { class: "skip" }),
    h("span", "brand", h("img", { src: "console/icon.svg", alt: "", width: 24, height: 24 }), "Waystation"),
    h("nav", { "aria-label": "Pages" }, isOpen && pages),
    h("span", "muted", isOpen && foreign(session().node.name), name && [" · token ", foreign(name)]),
    button(`Theme: ${theme}`, nextTheme, { class: "quiet" }),
    name && button("Sign out", signOut, { class: "quiet" }),
  );
}
