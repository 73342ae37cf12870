// What a topic keeps, how full it is, and changing that after a look at what would be deleted.

import { call, topicPath } from "./api.js";
import { fill, h } from "./dom.js";
import { bytes, count, counted, words } from "./format.js";
import { Exact, stringify } from "./json.js";
import { may, session } from "./session.js";
import { confirmThen, failure, loaded, loading, notAllowed } from "./states.js";
import { card, facts, form, input, labelled, meter, notice, select } from "./widgets.js";

const INSTANCES_SURVEYED = 1000;
const COUNTS = /** @type {const} */ (["history_depth", "max_samples", "max_instances", "max_samples_per_instance"]);

/** @param {Topic} topic */
function depthOf({ qos: { durability_service: service } }) {
  return service.history_kind === "keep_last" ? (service.history_depth ?? 1) : null;
}

/** @param {Topic} topic */
export function retentionSummary(topic) {
  const { durability, lifespan, durability_service: service } = topic.qos;
  if (durability === "volatile") return "nothing (volatile)";
  const depth = depthOf(topic);
  const limits = [
    depth && `last ${count(depth)} per instance`,
    service.max_samples && `up to ${counted(service.max_samples, "sample")}`,
    service.max_instances && `up to ${counted(service.max_instances, "instance")}`,
    service.max_samples_per_instance && `up to ${count(service.max_samples_per_instance)} per instance`,
    lifespan && `for ${lifespan}`,
  ];
  return (
    (limits.filter(Boolean).join(", ") || "everything") + (durability === "persistent" ? "" : ` (${words(durability)})`)
  );
}

/** @param {string} label @param {number} used @param {Limit | undefined} limit @param {(n: number | bigint) => string} [spell] */
function gauge(label, used, limit, spell = count) {
  const figure = limit
    ? `${spell(used)} of ${spell(limit)} (${Math.floor((100 * used) / Number(limit))}%)`
    : `${spell(used)}, no limit`;
  return h("div", "gauge", h("span", "", label), h("span", "muted", figure), !!limit && meter(label, used, limit));
}

/** @param {(Limit | undefined)[]} limits */
const tightest = (...limits) =>
  limits.reduce((least, limit) => (limit && (!least || limit < least) ? limit : least), null);

/** @param {TopicVisit} visit */
function fullness({ topic, signal }) {
  const service = topic.qos.durability_service;
  const { storage } = session().node;
  const own = storage?.retention;
  const perInstance = tightest(depthOf(topic), service.max_samples_per_instance, own?.keep_last);
  const fullest = async () => {
    /** @type {{sample_count: number}[]} */
    const rows = await call(topicPath(topic.name, "/instances"), { signal, query: { limit: INSTANCES_SURVEYED } });
    const among = topic.instance_count > INSTANCES_SURVEYED ? ` of the first ${count(INSTANCES_SURVEYED)}` : "";
    return gauge(
      `Fullest instance${among}`,
      rows.reduce((most, row) => Math.max(most, row.sample_count), 0),
      perInstance,
    );
  };
  const caps = [
    own?.keep_last && `the last ${count(own.keep_last)} per instance`,
    own?.keep_samples && `${counted(own.keep_samples, "sample")} a topic`,
    own?.keep_for && `samples younger than ${own.keep_for}`,
  ].filter(Boolean);
  return [
    gauge("Samples", topic.sample_count, tightest(service.max_samples, own?.keep_samples)),
    gauge("Instances", topic.instance_count, service.max_instances),
    !!perInstance && may("read", topic.name) && loaded(signal, "Counting…", fullest),
    storage && gauge("Disk, for all topics", storage.disk_bytes, storage.max_disk_bytes, bytes),
    caps.length > 0 && notice("plain", `Whatever the topic asks for, this node keeps only ${caps.join(", and ")}.`),
  ];
}

/** The body of the PATCH, with limits as their digits. @param {Record<string, string>} values */
function patchOf(values) {
  const text = (/** @type {string} */ name) => values[name].trim() || null;
  /** @type {Map<string, Json>} */
  const service = new Map([["history_kind", text("history_depth") ? "keep_last" : "keep_all"]]);
  for (const name of COUNTS) service.set(name, text(name) && new Exact(values[name].replace(/\D/g, "")));
  for (const name of ["when_full", "service_cleanup_delay"]) service.set(name, text(name));
  const qos = new Map(Object.entries({ lifespan: text("lifespan"), durability_service: service }));
  return stringify(new Map([["qos", qos]]));
}

/** @param {TopicVisit} visit */
function editor({ topic, signal }) {
  const service = { ...topic.qos.durability_service, history_depth: depthOf(topic) };
  const outcome = h("div", "");

  /** @param {Record<string, string>} values */
  async function preview(values) {
    const change = { method: "PATCH", body: patchOf(values) };
    fill(outcome, loading("Working out what this would delete…"));
    try {
      /** @type {Record<`${"deleted" | "kept"}_${"samples" | "instances"}`, number> & {definition: Pick<Topic, "qos">}} */
      const forecast = await call(topicPath(topic.name), { ...change, signal, query: { dry_run: true } });
      const lost = counted(forecast.deleted_samples, "sample");
      const emptied = forecast.deleted_instances
        ? `, which empties ${counted(forecast.deleted_instances, "instance")}`
        : "";
      const content = [
        forecast.deleted_samples
          ? notice("bad", h("strong", "", `This deletes ${lost} from this node${emptied}.`), " That cannot be undone.")
          : notice("good", h("strong", "", "This deletes nothing from this node now.")),
        facts([
          ["Keeps now", retentionSummary(topic)],
          ["Will keep", retentionSummary({ ...topic, qos: forecast.definition.qos })],
          [
            "Left here",
            `${counted(forecast.kept_samples, "sample")} in ${counted(forecast.kept_instances, "instance")}`,
          ],
        ]),
        h(
          "p",
          "muted",
          "The change spreads to every node that has the topic, and each applies it to what it holds by then.",
        ),
      ];
      fill(outcome);
      const verb = forecast.deleted_samples ? `Delete ${lost} and save` : "Save";
      confirmThen("Change the retention?", content, verb, () => call(topicPath(topic.name), change));
    } catch (error) {
      fill(outcome, failure(error));
    }
  }

  const digits = {
    inputmode: "numeric",
    pattern: "\\s*([1-9]\\d*|[1-9]\\d{0,2}(,\\d{3})+)\\s*",
    title: "A whole number from 1",
    placeholder: "no limit",
  };
  const limit = (/** @type {typeof COUNTS[number]} */ name) => input(name, `${service[name] ?? ""}`, digits);
  const whenFull = [
    ["reject", "Refuse new samples"],
    ["evict_oldest", "Evict the oldest"],
  ];
  return form(
    "stack",
    preview,
    h(
      "div",
      "fields",
      labelled("History depth", limit("history_depth"), "Keep the last N of each writer in each instance."),
      labelled(
        "Lifespan",
        input("lifespan", topic.qos.lifespan, { placeholder: "for ever" }),
        "The age at which a sample expires: 90s, 12h, 30d.",
      ),
      labelled("Most samples", limit("max_samples")),
      labelled("Most instances", limit("max_instances")),
      labelled("Most samples per instance", limit("max_samples_per_instance")),
      labelled("When full", select("when_full", whenFull, service.when_full)),
      labelled(
        "Cleanup delay",
        input("service_cleanup_delay", service.service_cleanup_delay),
        "How long a disposed instance keeps its samples.",
      ),
    ),
    outcome,
    h("div", "", h("button", { class: "primary", id: "preview" }, "Preview the change…")),
  );
}

/** @param {TopicVisit} visit */
export function retentionTab(visit) {
  const { topic } = visit;
  const service = topic.qos.durability_service;
  const inForce = facts([
    ["Durability", words(topic.qos.durability)],
    ["Keeps", retentionSummary(topic)],
    ["When full", service.when_full === "reject" ? "refuses new samples" : "evicts the oldest"],
    ["After a dispose", `keeps samples for ${service.service_cleanup_delay}`],
  ]);
  return h(
    "div",
    "columns",
    h("div", "stack", card("In force", null, inForce), card("How full", null, fullness(visit))),
    card("Change it", null, may("admin", topic.name) ? editor(visit) : notAllowed("change retention", "admin")),
  );
}
