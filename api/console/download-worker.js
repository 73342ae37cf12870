// A service worker that turns one authorised request into a download. The page sends an order, and once
// the node has answered, goes to an address that stands for that answer. Its scope holds no page, it
// caches nothing, and it keeps no token.

const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));

/** @type {Map<string, Response>} */
const answers = new Map();

/** @param {DownloadOrder} order @param {(news: DownloadNews) => void} tell */
async function prepare({ id, url, headers, name }, tell) {
  const answer = await fetch(url, { headers });
  if (!answer.ok || !answer.body) return tell({ state: "refused", status: answer.status, body: await answer.text() });
  const { readable, writable } = new TransformStream();
  const asFile = {
    "Content-Type": "application/octet-stream",
    "Content-Disposition": `attachment; filename*=UTF-8''${encodeURIComponent(name)}`,
    "X-Content-Type-Options": "nosniff",
  };
  answers.set(id, new Response(readable, { headers: asFile }));
  tell({ state: "ready" });
  await answer.body.pipeTo(writable);
  tell({ state: "done" });
}

worker.addEventListener("install", () => worker.skipWaiting());

worker.addEventListener("message", ({ data, ports: [port] }) => {
  if (!data) return;
  const tell = (/** @type {DownloadNews} */ news) => port.postMessage(news);
  prepare(data, tell).catch(() => tell({ state: "cut" }));
});

worker.addEventListener("fetch", (event) => {
  const id = event.request.url.slice(worker.registration.scope.length);
  // With no content, the browser stays on the page that it has.
  event.respondWith(answers.get(id) ?? new Response(null, { status: 204 }));
  answers.delete(id);
});
