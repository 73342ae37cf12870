// A schema's fields, and the changes between two schemas.

import { call, topicPath } from "./api.js";
import { foreign, h } from "./dom.js";
import { clipped, count } from "./format.js";
import { stringify } from "./json.js";
import { badge, table } from "./widgets.js";

const MAX_FIELDS = 500;

/** A topic's versions, oldest first. @param {string} topic @param {AbortSignal} signal @returns {Promise<SchemaRecord[]>} */
export const versionsOf = (topic, signal) => call(topicPath(topic, "/schemas"), { signal });

/** @param {string} topic @param {string} to @param {string | null} from @param {AbortSignal} signal */
export async function changesOf(topic, to, from, signal) {
  /** @type {{changes: Change[]}} */
  const diff = await call(topicPath(topic, `/schemas/${encodeURIComponent(to)}/diff`), { query: { from }, signal });
  return diff.changes;
}

/** @param {FieldType} type @param {boolean} isOpen Whether a struct's fields get rows of their own. @returns {string} */
function typeName(type, isOpen = false) {
  if (typeof type === "string") return type;
  if (type.struct)
    return isOpen ? "struct" : `{${type.struct.map((field) => `${field.name}: ${typeName(field.type)}`).join(", ")}}`;
  if (type.enum) return `enum(${type.enum.join(", ")})`;
  if (type.optional) return `optional<${typeName(type.optional, isOpen)}>`;
  if (type.array) return `array<${typeName(type.array)},${type.length}>`;
  const key = type.max_key_bytes ? `string<${type.max_key_bytes}>,` : "";
  const bound = type.max_length ? `,${type.max_length}` : "";
  if (type.map) return `map<${key}${typeName(type.map)}${bound}>`;
  return `sequence<${typeName(type.sequence ?? "unknown")}${bound}>`;
}

/** Every field, and those of the structs in it. @param {Field[]} fields @param {string[]} [above] @returns {Leaf[]} */
export function leaves(fields, above = []) {
  return fields.flatMap((field) => {
    const path = [...above, field.name];
    const inner = typeof field.type === "string" ? field.type : (field.type.optional ?? field.type);
    const nested = typeof inner === "string" ? [] : (inner.struct ?? []);
    return [{ path, type: typeName(field.type, true), field }, ...leaves(nested, path)];
  });
}

/** @param {Shape} shape @param {string[]} key */
export function fieldTable({ fields, other_fields }, key) {
  const others = other_fields ? [{ name: "*", type: other_fields, required: false }] : [];
  const all = leaves([...fields, ...others]);
  const rows = all.slice(0, MAX_FIELDS).map(({ path, type, field }) => {
    const notes = [
      !(field.required ?? !type.startsWith("optional")) && "may be absent",
      field.default !== undefined && `default ${stringify(field.default)}`,
      field.aliases?.length && `once ${field.aliases.join(", ")}`,
    ];
    return h(
      "tr",
      "",
      h("td", "name", foreign(path.join(".")), key.includes(path.join(".")) && badge("busy", "key")),
      h("td", "literal", foreign(clipped(type, 200))),
      h("td", "muted", foreign(notes.filter(Boolean).join("; "))),
    );
  });
  const more = all.length > MAX_FIELDS && `These are the first ${MAX_FIELDS} of ${count(all.length)} fields.`;
  return [table("Fields", ["Field", "Type", "Notes"], rows), more && h("p", "muted", more)];
}

/** @param {Change["to"]} side */
const spell = (side) => foreign(clipped((Array.isArray(side) ? side.join(", ") : `${side ?? ""}`) || "none", 200));

/** @param {Change} change @returns {Child} */
function detail({ change, type, required, from, to }) {
  if (change === "added") return [spell(type), !required && ", may be absent"];
  if (change === "renamed") return ["was ", spell(from)];
  if (change === "required") return to ? "now required" : "may now be absent";
  if (change === "reordered") return "the fields are in another order";
  return change !== "removed" && [spell(from), " → ", spell(to)];
}

/** @param {Change[]} changes @param {number} [most] */
export function changeList(changes, most = MAX_FIELDS) {
  if (!changes.length) return h("p", "muted", "The fields and the key are the same.");
  const items = changes.slice(0, most).map((one) => {
    const tone = one.change === "added" ? "good" : one.change === "removed" ? "bad" : "warn";
    return h(
      "li",
      "",
      badge(tone, one.change),
      h("span", "", one.path && [h("code", "", foreign(one.path)), " "], h("span", "muted", detail(one))),
    );
  });
  return h(
    "ul",
    "changes",
    items,
    changes.length > most && h("li", "muted", `and ${count(changes.length - most)} more`),
  );
}
