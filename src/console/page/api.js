// Requests to the gateway. The token lasts as long as the tab.

const READ_MS = 4000;
const ORDER_MS = 60000;

export const setToken = (token) => sessionStorage.setItem("token", token.replace(/[^!-~]/g, ""));
export const hasToken = () => Boolean(sessionStorage.getItem("token"));

async function request(path, patience, options) {
  const headers = { "Content-Type": "application/json" };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem("token")}`;
  const response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(patience) });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

export const get = async (path, patience = READ_MS) => (await request(path, patience)).json();

export const post = async (path, body) =>
  (await request(path, ORDER_MS, { method: "POST", body: JSON.stringify(body) })).json();

/** A plain link could not carry the token. */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path, ORDER_MS)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), ORDER_MS);
}
