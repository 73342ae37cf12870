// The console's entry: the frame, the choice of page, and the watch on the node.
//
// Pages are `overview`, `topic` (with a module for each tab), `changes`, `entities` and `publish`. They ask
// the node through `api` and `samples`, and draw with `dom`, `widgets` and `states`.

import { hasCode } from "./api.js";
import { drawBar } from "./bar.js";
import { changesPage } from "./changes.js";
import { fill, h, spelt, update } from "./dom.js";
import { participantsPage } from "./entities.js";
import { overviewPage } from "./overview.js";
import { acceptDrops, publishPage } from "./publish.js";
import { currentRoute, reload, rememberFocus, restoreFocus } from "./route.js";
import { poll, refreshSession, session } from "./session.js";
import { signInPage } from "./sign-in.js";
import { empty, explain, failure, loading } from "./states.js";
import { topicPage } from "./topic.js";
import { link, notice } from "./widgets.js";

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const outage = /** @type {HTMLElement} */ (document.getElementById("outage"));

/** @type {"waiting" | "locked" | "open"} */
let state = "waiting";
let visit = new AbortController();
let lastAnswer = new Date();

/** @param {string[]} parts @param {Visit} visit @returns {Promise<Child> | Child} */
function page([section, name, tab], visit) {
  if (section === "") return overviewPage(visit);
  if (section === "topics" && name) return topicPage(name, tab || "history", visit);
  if (section === "schemas") return changesPage(visit);
  if (section === "participants") return participantsPage(visit);
  if (section === "publish") return publishPage(visit);
  return empty("There is no such page", link("#/", "Go to the overview"));
}

function leave() {
  visit.abort();
  visit = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

let shownPath = "";

async function show() {
  if (state !== "open") return;
  leave();
  rememberFocus();
  const { signal } = visit;
  const { parts, params } = currentRoute();
  drawBar(true);
  // The old page stays for a moment, so that a quick answer does not flash.
  const slow = setTimeout(() => signal.aborted || fill(main, loading("Asking the node…")), 300);
  const content = await Promise.resolve(page(parts, { params, signal })).catch((error) => failure(error, reload));
  clearTimeout(slow);
  if (signal.aborted) return;
  fill(main, content);
  document.title = spelt([parts[1] ?? parts[0], session().node.name, "Waystation"].filter(Boolean).join(" · "));
  if (shownPath) restoreFocus();
  if (shownPath !== `/${parts.slice(0, 2)}`) scrollTo(0, 0);
  shownPath = `/${parts.slice(0, 2)}`;
}

async function check() {
  try {
    await refreshSession();
  } catch (error) {
    return hasCode(error, "unauthorized") ? lock() : reportOutage(error);
  }
  const isBack = state !== "open" || (outage.hasChildNodes() && main.querySelector(".failure"));
  state = "open";
  lastAnswer = new Date();
  fill(outage);
  if (isBack) show();
  else drawBar(true);
}

function lock() {
  state = "locked";
  leave();
  drawBar(false);
  fill(outage);
  fill(main, signInPage(check));
  main.querySelector("input")?.focus();
}

/** @param {unknown} error */
function reportOutage(error) {
  const [title, advice] = explain(error);
  const retrying = "The console keeps trying.";
  if (state === "open") {
    const age = `What is shown is from ${lastAnswer.toISOString().slice(11, 19)} UTC.`;
    update(outage, notice("bad", h("strong", "", `${title}. `), advice, ` ${age} ${retrying}`));
  } else {
    state = "waiting";
    update(main, h("div", { class: "card gate", role: "status" }, empty(title, advice, retrying)));
  }
}

addEventListener("hashchange", show);
acceptDrops();
drawBar(false);
await check();
poll(null, async () => state === "locked" || check());
