// Asks for a token.

import { hasToken, setToken } from "./api.js";
import { h } from "./dom.js";
import { command, form, input, labelled, notice } from "./widgets.js";

/** @param {() => unknown} proceed */
export function signInPage(proceed) {
  const wasRefused = hasToken();
  setToken(null);
  // A header can hold nothing else.
  const pattern = "\\s*[!-~]+\\s*";
  return form(
    "card gate stack",
    ({ token }) => {
      setToken(token.trim());
      proceed();
    },
    h("h1", "", "This node needs a token"),
    wasRefused &&
      h("div", { role: "alert" }, notice("bad", "The node does not know that token, or it has been revoked.")),
    labelled(
      "Token",
      input("token", null, { type: "password", required: true, pattern }),
      "It is kept until you close this tab.",
    ),
    h("button", "primary", "Sign in"),
    h("p", "muted", "If you have none, make one on the node's machine, in the file that it was started with:"),
    command("waystation token new NAME --tokens tokens.json --read '*'"),
  );
}
