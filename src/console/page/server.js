// Requests to the console, and the page's own URLs.

/** The console answered with an error. Any other error means that it could not be reached. */
class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {Query} query */
function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/**
 * @template Data
 * @param {Query} query
 * @returns {Promise<Data>}
 */
async function request(query) {
  // An action may wait for a lock, and giving up on it would not stop it.
  const options = "act" in query ? { method: "POST" } : { signal: AbortSignal.timeout(20_000) };
  const response = await fetch(`${location.origin}${location.pathname}?${queryString(query)}`, options);
  if (response.ok) return response.json();
  const isOwn = response.headers.get("content-type")?.startsWith("text/plain");
  throw new Refusal(response.status, (isOwn && (await response.text())) || `HTTP ${response.status}`);
}

/** @param {unknown} error */
function messageOf(error) {
  return error instanceof Refusal ? error.message : "the console cannot be reached";
}

/**
 * @param {string} view
 * @param {Query} params
 */
function href(view, params = {}) {
  const query = queryString(params);
  return `#${view}${query && `?${query}`}`;
}

/** @returns {Route} */
function currentRoute() {
  const [name, ...query] = location.hash.slice(1).split("?");
  return { name, params: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

/**
 * The present view, with some parameters changed.
 * @param {Query} changes
 */
function hrefWith(changes) {
  const { name, params } = currentRoute();
  return href(name, { ...params, ...changes });
}
