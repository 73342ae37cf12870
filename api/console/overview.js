// The first page: what is wrong, the links, the rates and the topics. It reads no samples, because a
// read would make another domain's topic cross its gateway.

import { call, hasCode, nodeTime } from "./api.js";
import { backboneCard } from "./backbone.js";
import { foreign, h, update } from "./dom.js";
import { counted, elapsed } from "./format.js";
import { linkList, linkMap } from "./links.js";
import { problems } from "./problems.js";
import { noteRates, rateTiles } from "./rates.js";
import { may, poll } from "./session.js";
import { failure, notAllowed } from "./states.js";
import { TOPIC_PAGE, topicList } from "./topic-list.js";
import { card, input } from "./widgets.js";

/** @param {Visit} visit */
async function survey({ params, signal }) {
  const paged = { signal, query: { limit: TOPIC_PAGE, after: params.get("after") } };
  /** @type {[NodeInfo, Topic[], Peer[] | null, Gateways | null]} */
  const [node, topics, peers, gateways] = await Promise.all([
    call("v1/node", { signal }),
    call("v1/topics", paged),
    may("read") ? call("v1/peers", { signal }) : null,
    may("read") ? call("v1/gateways", paged) : null,
  ]);
  noteRates(node, peers ?? []);
  return { node, topics, peers, gateways };
}

/** @param {string} name @param {string} label */
const finder = (name, label) => input(name, null, { type: "search", placeholder: label, "aria-label": label });

/** @param {Visit} visit */
export async function overviewPage(visit) {
  let found = await survey(visit);
  const [head, trouble, map, list, rates, topics] = Array.from({ length: 6 }, () => h("div", "stack"));
  const linkCount = h("span", "muted");
  const [findLink, findTopic] = [finder("link", "Find a link"), finder("topic", "Find a topic")];
  const allLinks = h("details", "", h("summary", "", "All links, with addresses and traffic"), findLink, list);

  /** @param {Child} [error] */
  function draw(error) {
    const { node, peers, gateways } = found;
    const about = `Domain ${node.domain} · up ${elapsed(node.started_at, nodeTime())} · version ${node.version}`;
    update(head, h("div", "title", h("h1", "", foreign(node.name)), h("span", "muted", about)), error);
    update(trouble, problems(node, found.topics, peers));
    const live = peers?.filter((peer) => peer.state === "live").length;
    update(linkCount, !!peers?.length && `${live} of ${counted(peers.length, "link")} live`);
    update(
      map,
      peers && gateways ? linkMap(node, peers, gateways) : notAllowed("see links, rates or disk use", "read", "*"),
    );
    update(list, linkList(peers ?? [], findLink.value));
    allLinks.hidden = !peers?.length;
    update(rates, backboneCard(node), rateTiles(node));
    update(topics, topicList(found.topics, gateways, findTopic.value, visit.params.has("after")));
  }

  findLink.oninput = findTopic.oninput = () => draw();
  draw();
  poll(visit.signal, async () => {
    try {
      found = await survey(visit);
      draw();
    } catch (error) {
      // The frame reports an outage.
      if (!hasCode(error, "unreachable") && !hasCode(error, "starting")) draw(failure(error));
    }
  });
  return [head, trouble, card("Links", linkCount, map, allLinks), rates, card("Topics", findTopic, topics)];
}
