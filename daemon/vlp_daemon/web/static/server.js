// Asking the server. The page asks again only when it has its answer, so nothing ever queues.

const PATIENCE_MS = 4000;
const RETRY_MS = 500;
const OUT_OF_DATE = 409; // a refusal that comes with the view as it is now

class Refusal extends Error {
  /** @param {number} status */
  constructor(status) {
    super(`The server answered ${status}.`);
    this.status = status;
  }
}

/**
 * @param {string} path
 * @param {object} [body] Is posted.
 * @param {number} patienceMs
 */
export async function ask(path, body, patienceMs = PATIENCE_MS) {
  const post = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patienceMs);
  try {
    const response = await fetch(path, { ...post, signal: abort.signal });
    if (!response.ok && response.status !== OUT_OF_DATE) throw new Refusal(response.status);
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Runs `step` again and again while the page can be seen.
 * @param {() => Promise<number>} step Gives the milliseconds from its start to the next.
 * @param {(words: string) => void} onLost
 */
export async function keepAsking(step, onLost) {
  for (;;) {
    let dueMs = performance.now();
    try {
      dueMs += document.hidden ? RETRY_MS : await step();
    } catch (error) {
      onLost(inWords(error));
      dueMs = performance.now() + RETRY_MS;
    }
    if (dueMs === Infinity) return;
    await new Promise((resolve) => setTimeout(resolve, dueMs - performance.now()));
  }
}

/** @param {unknown} error */
function inWords(error) {
  const status = error instanceof Refusal ? error.status : 0;
  if (status === 403) return "vlpd has a new token. Scan its QR code, or open its new address.";
  if (status === 503) return "vlpd has too many browsers. Close a tab somewhere.";
  return "No connection to vlpd. Check the network, and that the command is still running.";
}

const clock = { s: 0, steadyMs: performance.now(), wallMs: Date.now() };
const NAP_MS = 500;

/** Seconds that never go back, and that count a sleep, in which `performance.now` may stop. */
export function nowS() {
  const [steadyMs, wallMs] = [performance.now(), Date.now()];
  const [ranMs, passedMs] = [steadyMs - clock.steadyMs, wallMs - clock.wallMs];
  const s = clock.s + (passedMs > ranMs + NAP_MS ? passedMs : ranMs) / 1000;
  Object.assign(clock, { s, steadyMs, wallMs });
  return s;
}
