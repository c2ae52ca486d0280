// Calls to the coordinator. The token travels in a header, which no other site can make a browser add.

const TOKEN = "enroute-token";
const READ_TIMEOUT_MS = 10000;

/** The coordinator answered, with an error. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @type {(token: string) => void} */
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @type {(error: unknown) => string} */
export const reason = (error) => (error instanceof Refusal ? error.message : "the coordinator does not answer");

/** @type {(name: string, request: RequestInit) => Promise<any>} */
async function call(name, request) {
  const headers = new Headers({ "content-type": "application/json" });
  if (hasToken()) headers.set("authorization", `Bearer ${sessionStorage.getItem(TOKEN)}`);
  const response = await fetch(`api/${name}`, { ...request, headers });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({ error: `HTTP status ${response.status}` }));
  throw new Refusal(response.status, error);
}

/** @type {(name: string) => Promise<any>} */
function read(name) {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), READ_TIMEOUT_MS);
  return call(name, { signal: patience.signal });
}

/** @type {() => Promise<ClusterStatus>} */
export const status = () => read("status");

/** @type {(afterMs: number) => Promise<Sample[]>} */
export const history = (afterMs) => read(`history?after=${afterMs}`);

/** @type {(path: string) => Promise<Explanation>} */
export const explain = (path) => read(`explain?${new URLSearchParams({ path })}`);

/** @type {(name: "purge" | "update", body: object) => Promise<UpdateOutcome>} */
export const invalidate = (name, body) => call(name, { method: "POST", body: JSON.stringify(body) });
