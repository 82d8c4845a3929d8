// Calls to the dispatcher, by relative addresses so that a proxy may add a prefix.

const TIMEOUT_MS = 4000;
let token = "";

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// The token is never stored, so it is forgotten when the page closes.
export function useToken(text) {
  token = text.trim();
}

async function call(path, options, timeoutMs) {
  let response;
  try {
    response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(timeoutMs), ...options });
    if (response.ok) return await response.json();
  } catch {
    throw new Refused(0, "The dispatcher did not answer.");
  }
  if (response.status === 401) throw new Refused(401, "This needs the dispatcher's token.");
  const { detail } = await response.json().catch(() => ({}));
  throw new Refused(response.status, detail ?? `The dispatcher answered ${response.status}.`);
}

// A GET is tried twice. A browser drops a connection that it is opening if the network changes, as it does when a
// container starts.
export const get = (path) => call(path, {}, TIMEOUT_MS).catch(() => call(path, {}, TIMEOUT_MS));

// With `keepalive`, a request that is made as the page closes still arrives.
export function post(path, body, timeoutMs = TIMEOUT_MS) {
  // X-Aimd-Page shows that the request is from this page, even if a proxy rewrites Host.
  const headers = { "Content-Type": "application/json", "X-Aimd-Page": "1" };
  if (/^[!-~]+$/.test(token)) headers.Authorization = `Bearer ${token}`;
  return call(path, { method: "POST", keepalive: true, headers, body: JSON.stringify(body) }, timeoutMs);
}
