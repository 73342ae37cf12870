// The messages between the page and the download worker.

interface DownloadOrder {
  id: string;
  url: string;
  headers: Record<string, string>;
  name: string;
}
type DownloadNews = { state: "ready" | "done" | "cut" } | { state: "refused"; status: number; body: string };
