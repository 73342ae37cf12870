// Numbers, sizes and times for people.

const GROUPED = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number | bigint} number */
export const count = (number) => GROUPED.format(number);

/** @param {number} number */
export const roughly = (number) => SHORT.format(number);

/** @param {number | bigint} number @param {string} noun */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number | bigint} size */
export function bytes(size) {
  const power = Math.max(0, Math.min(5, Math.floor(Math.log2(Number(size)) / 10)));
  const scaled = Number(size) / 1024 ** power;
  return `${scaled.toFixed(power && scaled < 100 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

/** @param {string} time @param {number} now */
export function elapsed(time, now) {
  const seconds = Math.max(0, Math.floor((now - Date.parse(time)) / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** To the millisecond, in UTC. @param {string | number} time */
export const moment = (time) => new Date(time).toISOString().replace("T", " ").slice(0, -1);

/** @param {string} name A word of the API, in snake_case. */
export const words = (name) => name.replaceAll("_", " ");

/** @param {string} text @param {number} length */
export const clipped = (text, length) => (text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text);

/** Makes a sentence of one of the node's messages. @param {string} text */
export const sentence = (text) =>
  text.replace(/^[a-z]+(?=[ ,])/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/(?<![.?])$/, ".");

/** One word for a POSIX shell, whatever it holds. @param {string} text */
export const shellWord = (text) => (/^\w[\w./:-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** @param {(string | null)[]} instance */
export const instanceName = (instance) => instance.map((part) => part ?? "null").join(" · ");
