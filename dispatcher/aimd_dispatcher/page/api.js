// Calls to the dispatcher, by relative addresses so that a proxy may add a prefix.

const PATIENCE_MS = 4000;
let token = "";

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// It is kept in this variable alone, so it ends with the page.
export function useToken(text) {
  token = text.trim();
}

async function call(path, options, patienceMs) {
  let response;
  try {
    response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(patienceMs), ...options });
    if (response.ok) return await response.json();
  } catch {
    throw new Refused(0, "The dispatcher did not answer.");
  }
  if (response.status === 401) throw new Refused(401, "This needs the dispatcher's token.");
  const { detail } = await response.json().catch(() => ({}));
  throw new Refused(response.status, detail ?? `The dispatcher answered ${response.status}.`);
}

// Twice, since a browser drops a connection that it is opening when the network changes, as it does when a container starts.
export const get = (path) => call(path, {}, PATIENCE_MS).catch(() => call(path, {}, PATIENCE_MS));

// With `keepalive`, a request that is made as the page closes still arrives.
export function post(path, body, patienceMs = PATIENCE_MS) {
  const headers = { "Content-Type": "application/json" };
  if (/^[!-~]+$/.test(token)) headers.Authorization = `Bearer ${token}`;
  return call(path, { method: "POST", keepalive: true, headers, body: JSON.stringify(body) }, patienceMs);
}
