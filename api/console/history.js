// A topic's history, a page at a time from the newest.

import { h } from "./dom.js";
import { catchUpNotice, filterForm, filterOf, isFiltered } from "./filter.js";
import { count, counted, shellWord } from "./format.js";
import { amended, go } from "./route.js";
import { sampleTable } from "./sample-table.js";
import { searchBack } from "./samples.js";
import { empty, loaded } from "./states.js";
import { button, command } from "./widgets.js";

const PAGE = 50;

/** The page from which each was reached, since the node's pages lead only backwards. @type {Map<string, string>} */
const newerPages = new Map();

/** @param {string | null} earlier @param {boolean} isFirst @param {boolean} isCutShort */
function pager(earlier, isFirst, isCutShort) {
  const [here, older] = [amended({}), amended({ before: earlier })];
  const newer = newerPages.get(here);
  const goOlder = () => {
    newerPages.set(older, here);
    go(older);
  };
  return [
    button(isFirst ? "Refresh" : "Newest", () => go(amended({ before: null })), { id: "newest" }),
    button("Newer", () => newer && go(newer), { id: "newer", disabled: !newer }),
    button(isCutShort ? "Search further back" : "Older", goOlder, { id: "older", disabled: !earlier }),
  ];
}

/** @param {TopicVisit} visit @param {boolean} hasEarlier */
function nothing({ topic, params }, hasEarlier) {
  if (hasEarlier) return empty("No match so far", "Search further back, or narrow the search to one instance.");
  if (params.has("before")) return empty("There is nothing older", "Go back to the newest samples.");
  if (isFiltered(params))
    return empty("No sample matches", "Loosen the filter, or clear it. Text goes in 'single quotes'.");
  if (topic.qos.durability === "volatile") return empty("A volatile topic keeps no history", "Watch it under Live.");
  return empty(
    "This topic has no samples",
    "Drop a file on this page, or run",
    command(`waystation pub ${shellWord(topic.name)} FILE`),
  );
}

/** @param {TopicVisit} visit */
export function historyTab(visit) {
  const { topic, params, signal } = visit;
  const before = params.get("before");
  const page = loaded(signal, "Reading the history…", async (say) => {
    const progress = (/** @type {number} */ searched) => say(`Searched ${counted(searched, "sample")} so far…`);
    const found = await searchBack(topic.name, filterOf(params), { before, size: PAGE, signal, progress });
    const { rows, earlier } = found;
    const isCutShort = !!earlier && rows.length < PAGE;
    const extent = isCutShort
      ? `, in the ${count(found.searched)} samples searched`
      : earlier
        ? ""
        : ", back to the start";
    const shown = h(
      "span",
      { class: "muted", role: "status" },
      `${counted(rows.length, "row")}, newest first${extent}`,
    );
    return [
      catchUpNotice(found.catchUp),
      h("div", "pager", shown, pager(earlier, !before, isCutShort)),
      rows.length ? sampleTable(topic.name, rows) : nothing(visit, !!earlier),
    ];
  });
  return h("div", "card stack", filterForm(visit, ["where", "instance", "since", "until"]), page);
}
