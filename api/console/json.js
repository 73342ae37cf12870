// JSON as it was written. JSON.parse rounds numbers and moves names such as "2024" to the front.

/** A number, kept as its digits. */
export class Exact {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
  }
}

const WORD = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

/**
 * Objects become maps, in which order holds and no name is special.
 * @param {string} text
 * @returns {Json}
 */
export function parse(text) {
  let at = 0;
  const malformed = () => new SyntaxError(`the answer is not JSON, at character ${at}`);
  const peek = () => {
    while (text.charCodeAt(at) <= 32) at++;
    return text[at];
  };
  /** @param {string} mark */
  const takes = (mark) => peek() === mark && ++at > 0;

  /** @returns {string} */
  function string() {
    if (!takes('"')) throw malformed();
    const start = at;
    let isEscaped = false;
    for (; text[at] !== '"'; at++) {
      if (at >= text.length) throw malformed();
      if (text[at] === "\\") {
        isEscaped = true;
        at++;
      }
    }
    at++;
    return isEscaped ? JSON.parse(text.slice(start - 1, at)) : text.slice(start, at - 1);
  }

  /** @param {string} end @param {() => unknown} item */
  function items(end, item) {
    if (takes(end)) return;
    do item();
    while (takes(","));
    if (!takes(end)) throw malformed();
  }

  /** @returns {Json} */
  function value() {
    if (peek() === '"') return string();
    if (takes("{")) {
      const members = new Map();
      items("}", () => {
        const name = string();
        if (!takes(":")) throw malformed();
        members.set(name, value());
      });
      return members;
    }
    if (takes("[")) {
      /** @type {Json[]} */
      const elements = [];
      items("]", () => elements.push(value()));
      return elements;
    }
    WORD.lastIndex = at;
    const word = WORD.exec(text)?.[0];
    if (!word) throw malformed();
    at += word.length;
    return word[0] > "9" ? JSON.parse(word) : new Exact(word);
  }

  const whole = value();
  if (peek() !== undefined) throw malformed();
  return whole;
}

/** The members of an answer that hold a publisher's values. */
const VERBATIM = new Set(["data", "rows", "default"]);

/**
 * Makes ordinary objects and numbers of an answer's own structure.
 * @param {Json} value
 * @returns {unknown}
 */
export function plain(value) {
  if (value instanceof Exact) {
    const number = Number(value.text);
    return Number.isSafeInteger(number) || !/^\d+$/.test(value.text) ? number : BigInt(value.text);
  }
  if (Array.isArray(value)) return value.map(plain);
  if (!(value instanceof Map)) return value;
  const members = Object.create(null);
  for (const [name, inner] of value) members[name] = VERBATIM.has(name) ? inner : plain(inner);
  return members;
}

/**
 * @param {Json} value
 * @param {string} [margin] With one, members go on lines of their own.
 * @returns {string}
 */
export function stringify(value, margin) {
  if (value instanceof Exact) return value.text;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const inner = margin === undefined ? undefined : `${margin}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const parts = Array.isArray(value)
    ? value.map((item) => stringify(item, inner))
    : [...value].map(([name, item]) => `${JSON.stringify(name)}: ${stringify(item, inner)}`);
  if (inner === undefined || !parts.length) return open + parts.join(", ") + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${margin}${close}`;
}
