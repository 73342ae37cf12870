// What stands in for content that is empty, on its way, or refused. Each says what to do next.

import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { amended, reload, restoreFocus } from "./route.js";
import { button, dialog, link } from "./widgets.js";

/** @param {string} title @param {Child[]} lines */
export const empty = (title, ...lines) =>
  h(
    "div",
    "empty",
    h("h3", "", title),
    lines.map((line) => line && h("p", "", line)),
  );

/** @param {string} text */
export const loading = (text) => h("p", { class: "loading", role: "status" }, text);

/** @param {string} what @param {Role} role @param {string} [place] */
export const notAllowed = (what, role, place = "this topic") =>
  empty(`This token cannot ${what}`, `That needs the ${role} role on ${place}. Sign out to use another token.`);

/** A title, and the way on. @param {unknown} error @returns {[string, Child]} */
export function explain(error) {
  const isLate = error instanceof DOMException && error.name === "TimeoutError";
  const message = sentence(error instanceof Error ? error.message : `${error}`);
  switch (isLate ? "unreachable" : error instanceof ApiError && error.code) {
    case "unreachable":
      return [
        "The node does not answer",
        ["Check the network, and that ", h("code", "", "waystation serve"), " is running."],
      ];
    case "starting":
      return ["The node is recovering", "It is reading its log after a start, and opens when that is done."];
    case "forbidden":
      return ["This token may not do that", `${message} Sign out to use another token.`];
    case "stale_cursor":
      return ["This place in the history is gone", [message, " ", link(amended({ before: null }), "Go to the newest")]];
    case "unsaved":
      return ["The file was not saved whole", message];
    case false:
      return ["The console failed", `${message} Reload the page.`];
    default:
      return [
        error instanceof ApiError && error.status < 500 ? "The node refused this" : "The node could not do this",
        message,
      ];
  }
}

/** @param {unknown} error @param {() => unknown} [retry] */
export function failure(error, retry) {
  const [title, advice] = explain(error);
  const again = retry && button("Try again", retry);
  return h("div", { class: "failure", role: "alert" }, h("h3", "", title), h("p", "", advice), again);
}

/**
 * A place that says that it is loading, and then holds what `work` gives or why it failed.
 * @param {AbortSignal} signal
 * @param {string} text
 * @param {(progress: (text: string) => void) => Promise<Child>} work
 */
export function loaded(signal, text, work) {
  const status = loading(text);
  const place = h("div", "stack", status);
  work((news) => fill(status, news))
    .catch((error) => failure(error, reload))
    .then((content) => {
      if (signal.aborted) return;
      fill(place, content);
      if (place.isConnected) restoreFocus();
    });
  return place;
}

/**
 * Asks before something that cannot be undone. A failure stays in the dialog.
 * @param {string} title @param {Child} content @param {string} verb @param {() => Promise<unknown>} act
 */
export function confirmThen(title, content, verb, act) {
  const outcome = h("div", "");
  const proceed = button(verb, run, { class: "danger" });
  const asked = dialog(title, [content, outcome], [proceed]);
  async function run() {
    proceed.disabled = true;
    try {
      await act();
      asked.close();
      reload();
    } catch (error) {
      fill(outcome, failure(error));
      proceed.disabled = false;
    }
  }
}
