// The participants, data writers and data readers that the node knows of.

import { call } from "./api.js";
import { foreign, h, update } from "./dom.js";
import { clipped, words } from "./format.js";
import { topicHref } from "./route.js";
import { poll, session } from "./session.js";
import { empty } from "./states.js";
import { badge, card, command, link, table } from "./widgets.js";

const LISTED = 200;
const NAMES = 10_000;
const TEXT_LENGTH = 60;

/** @param {string} text */
const textCell = (text) => h("td", "", foreign(clipped(text, TEXT_LENGTH)));

/** @param {Participant} participant */
const nameOf = ({ key, name }) => foreign(name || key.slice(0, 8));

/** @param {string} title @param {string[]} heads @param {Child[]} rows @param {Child} none */
function list(title, heads, rows, none) {
  const more = [`These are the first ${LISTED}. For all, run `, command(`waystation ${title.toLowerCase()}`)];
  return card(
    title,
    null,
    rows.length ? table(title, heads, rows.slice(0, LISTED)) : none,
    rows.length > LISTED && h("p", "muted", more),
  );
}

/** @param {Entity} entity @param {Participant[]} participants */
function entityRow({ key, participant_key, topic_name, qos, publisher, subscriber }, participants) {
  const owner = participants.find((one) => one.key === participant_key);
  const { kind, lease_duration: lease } = qos.liveliness;
  const strength = publisher && qos.ownership === "exclusive" ? `, strength ${qos.ownership_strength}` : "";
  return h(
    "tr",
    "",
    h("td", "name", link(topicHref(topic_name, "qos"), foreign(topic_name))),
    h("td", { title: key }, nameOf(owner ?? { key, name: "", user_data: "" }), ` #${key.split("/").at(-1)}`),
    textCell((publisher ?? subscriber)?.partition.join(", ") ?? ""),
    [
      words(qos.durability),
      words(qos.reliability),
      qos.deadline ?? "none",
      words(kind) + (lease ? `, ${lease}` : ""),
      qos.ownership + strength,
    ].map((text) => h("td", "", text)),
    textCell(qos.user_data),
  );
}

/**
 * The lists, kept current.
 * @param {AbortSignal} signal
 * @param {string} [topic] With one, only its writers and readers.
 */
export async function entityLists(signal, topic) {
  const ask = (/** @type {string} */ name, limit = LISTED + 1) =>
    call(`v1/${name}`, { signal, query: { topic, limit } });
  const policies = ["Durability", "Reliability", "Deadline", "Liveliness", "Ownership"];
  const heads = ["Topic", "Participant", "Partition", ...policies, "User data"];
  const place = h("div", "stack");

  async function draw() {
    /** @type {[Participant[], Entity[], Entity[]]} */
    const [participants, writers, readers] = await Promise.all([
      ask("participants", NAMES),
      ask("publications"),
      ask("subscriptions"),
    ]);
    const rows = (/** @type {Entity[]} */ entities) => entities.map((entity) => entityRow(entity, participants));
    const people = participants.slice(0, LISTED + 1).map((one) => {
      const isOwn = one.key === session().node.participant;
      const name = h("td", "name", nameOf(one), isOwn && badge("plain", "this node"));
      return h("tr", "", name, h("td", "muted", one.key), textCell(one.user_data));
    });
    const nobody = empty("There are none to show", "This token sees those that write or read its topics.");
    const noWriters = empty(
      "There are no data writers",
      "Programs open them with the library. A plain write has none.",
    );
    const noReaders = empty("There are no data readers", [
      "To open one, run ",
      command("waystation sub TOPIC --topic-qos"),
    ]);
    update(
      place,
      !topic && list("Participants", ["Name", "Key", "User data"], people, nobody),
      list("Publications", heads, rows(writers), noWriters),
      list("Subscriptions", heads, rows(readers), noReaders),
    );
  }

  await draw();
  // The frame reports an outage, and the lists stay as they were.
  poll(signal, () => draw().catch(() => {}));
  return place;
}

/** @param {Visit} visit */
export async function participantsPage({ signal }) {
  const about = "With their data writers and data readers, on the topics that this node has.";
  return [h("div", "title", h("h1", "", "Participants"), h("span", "muted", about)), await entityLists(signal)];
}
