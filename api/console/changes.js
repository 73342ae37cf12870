// The last schema change of every topic, on one page.

import { call } from "./api.js";
import { foreign, h } from "./dom.js";
import { counted } from "./format.js";
import { amended, topicHref } from "./route.js";
import { changeList, changesOf } from "./shape.js";
import { empty, loaded } from "./states.js";
import { link, table } from "./widgets.js";

const PAGE = 30;

/** @param {Visit} visit */
export async function changesPage({ params, signal }) {
  /** @type {Topic[]} */
  const found = await call("v1/topics", { signal, query: { limit: PAGE + 1, after: params.get("after") } });
  const topics = found.slice(0, PAGE);
  const last = topics.at(-1)?.name;
  const rows = topics
    .toSorted((a, b) => Number(b.schema_count > 1) - Number(a.schema_count > 1))
    .map(({ name, schema_count }) => {
      const change =
        schema_count > 1
          ? loaded(signal, "Comparing…", async () => changeList(await changesOf(name, "latest", null, signal), 5))
          : h("span", "muted", schema_count ? "It has never changed." : "It has no schema yet.");
      const topic = h("td", "name", link(topicHref(name, "schemas"), foreign(name)));
      return h("tr", "", topic, h("td", "", counted(schema_count, "version")), h("td", "", change));
    });
  const none = empty("There are no schemas yet", [
    link("#/publish", "Publish a file"),
    ", and one is inferred from it.",
  ]);
  return [
    h(
      "div",
      "title",
      h("h1", "", "Schemas"),
      h("span", "muted", "Open a topic for its timeline, and to compare any two versions."),
    ),
    h(
      "div",
      "card stack",
      rows.length ? table("Schemas", ["Topic", "Versions", "What the version in force changed"], rows) : none,
      found.length > PAGE &&
        h("p", "pager", h("span", "muted", `${PAGE} topics a page`), link(amended({ after: last }), "Next page")),
    ),
  ];
}
