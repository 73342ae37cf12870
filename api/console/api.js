// Requests to the node. The token goes in the Authorization header and nowhere else.

import { parse, plain } from "./json.js";

const TOKEN = "waystation-token";

let skewMs = 0;

/** Now, by the node's clock, which made the times in its answers. */
export const nodeTime = () => Date.now() + skewMs;

export class ApiError extends Error {
  /** @param {number} status 0 if there was no answer. @param {string} code @param {string} message */
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export const unreachable = () => new ApiError(0, "unreachable", "the node does not answer");

/** @param {unknown} error @param {string} code */
export const hasCode = (error, code) => error instanceof ApiError && error.code === code;

/** @param {number} status @param {string} body */
export function refusal(status, body) {
  try {
    const { code, message } = JSON.parse(body).error;
    return new ApiError(status, code, message);
  } catch {
    // A proxy's own page, or the bare answer to a head that is too large.
    return status >= 502 ? unreachable() : new ApiError(status, "refused", `the answer was HTTP ${status}`);
  }
}

/** The token lasts as long as the tab. @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @returns {Record<string, string>} */
export const credentials = () => (hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {});

/** @param {string} path @param {Query} query What is empty or false is left out. */
export function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value || value === 0);
  const text = new URLSearchParams(given.map(([name, value]) => [name, `${value}`])).toString();
  return text ? `${path}?${text}` : path;
}

/** @param {string} name @param {string} [rest] */
export function topicPath(name, rest = "") {
  // However it is encoded, a browser resolves such a segment, and would ask about another topic.
  if (name === "." || name === "..") {
    throw new ApiError(400, "invalid_topic_name", "a browser cannot name this topic; use the command line");
  }
  return `v1/topics/${encodeURIComponent(name)}${rest}`;
}

/** @typedef {Omit<RequestInit, "headers"> & {query?: Query, headers?: Record<string, string>}} Options */

/** Gives a successful answer, or throws an `ApiError`. @param {string} path @param {Options} options */
export async function request(path, { query = {}, headers, ...init }) {
  const sent = fetch(withQuery(path, query), { ...init, headers: { ...headers, ...credentials() } });
  const response = await sent.catch(() => {
    init.signal?.throwIfAborted();
    throw unreachable();
  });
  const skew = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  // The header is in whole seconds, so a small difference is no skew.
  skewMs = Math.abs(skew) > 2000 ? skew : 0;
  if (!response.ok) throw refusal(response.status, await response.text());
  return response;
}

/** @template T @param {string} path @param {Options} [options] @returns {Promise<T>} */
export async function call(path, options = {}) {
  const response = await request(path, options);
  const body = await response.text().catch(() => {
    options.signal?.throwIfAborted();
    throw unreachable();
  });
  return /** @type {T} */ (plain(parse(body)));
}

/** A name that is used once. `randomUUID` is missing on plain HTTP. */
export const nonce = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
