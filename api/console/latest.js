// The newest sample of each live instance, and disposing of one.

import { call, topicPath } from "./api.js";
import { foreign, h } from "./dom.js";
import { catchUpNotice, filterForm, filterOf, isFiltered } from "./filter.js";
import { count, counted, instanceName } from "./format.js";
import { reload } from "./route.js";
import { sampleTable } from "./sample-table.js";
import { PEER_WAIT, readLast } from "./samples.js";
import { may } from "./session.js";
import { confirmThen, empty, loaded } from "./states.js";
import { button } from "./widgets.js";

const SHOWN = 200;

/** @param {Topic} topic @param {Envelope} sample */
function disposer(topic, { instance }) {
  if (!instance) return null;
  const name = instanceName(instance) || "the only instance";
  const kept = topic.qos.durability_service.service_cleanup_delay;
  const ask = () =>
    confirmThen(
      "Dispose of this instance?",
      h(
        "p",
        "",
        h("strong", "", foreign(name)),
        ` leaves the latest values on every node at once, and its samples are deleted after ${kept}. A later sample makes it live again.`,
      ),
      "Dispose",
      () =>
        call(topicPath(topic.name, "/instances"), { method: "DELETE", query: { instance: JSON.stringify(instance) } }),
    );
  return button("Dispose…", ask, { class: "linklike", "aria-label": `Dispose of ${name}` });
}

/** @param {TopicVisit} visit */
export function latestTab(visit) {
  const { topic, params, signal } = visit;
  const values = loaded(signal, "Reading the latest values…", async () => {
    const query = { ...filterOf(params), latest: true, limit: SHOWN + 1, wait: PEER_WAIT };
    const found = await readLast(topic.name, query, SHOWN + 1, signal);
    const order = new Intl.Collator("en", { numeric: true });
    const rows = found.rows.slice(0, SHOWN).sort((a, b) => order.compare(`${a.instance}`, `${b.instance}`));
    if (!rows.length) {
      return isFiltered(params)
        ? empty("No live instance matches", "Loosen the filter, or clear it.")
        : empty("There is no live instance", "Publish a sample. Disposed instances show only in the history.");
    }
    const shown =
      found.total > SHOWN
        ? `${SHOWN} of up to ${count(topic.instance_count)} instances. Filter to see others.`
        : `${counted(rows.length, "live instance")}, by key`;
    return [
      catchUpNotice(found.catchUp),
      h(
        "div",
        "pager",
        h("span", { class: "muted", role: "status" }, shown),
        button("Refresh", reload, { id: "refresh" }),
      ),
      sampleTable(topic.name, rows, may("write", topic.name) ? (row) => disposer(topic, row) : undefined),
    ];
  });
  return h("div", "card stack", filterForm(visit, ["where", "instance"]), values);
}
