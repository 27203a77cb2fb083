// Calls to the API. A failure becomes an Error whose message can be shown as it is.

/** The path prefix that the server is under; empty at the root. */
export const ROOT = new URL("../..", import.meta.url).pathname.slice(0, -1);

/**
 * `body` is FormData, or anything that JSON can hold. Unlike fetch, XMLHttpRequest
 * tells how far an upload has come.
 */
export function call(method, url, body, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open(method, ROOT + url);
    request.responseType = "json";
    request.upload.onprogress = (event) => onProgress?.(event.loaded / event.total);
    signal?.addEventListener("abort", () => request.abort());
    request.onabort = () => reject(new Error("The request was cancelled."));
    request.onerror = () => reject(new Error("The server could not be reached."));
    request.onload = () => {
      if (request.status < 400) resolve(request.response);
      else reject(Object.assign(new Error(explain(request)), { status: request.status }));
    };
    const isJson = body !== undefined && !(body instanceof FormData);
    if (isJson) request.setRequestHeader("Content-Type", "application/json");
    request.send(isJson ? JSON.stringify(body) : body);
  });
}

/** Saves the answer to a POST as a file. */
export async function download(url, body, name) {
  const json = { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const answer = await fetch(ROOT + url, { method: "POST", ...(body instanceof FormData ? { body } : json) });
  if (!answer.ok) throw new Error(explain({ status: answer.status, response: await answer.json() }));
  const href = URL.createObjectURL(await answer.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export function formOf(files, fields = {}) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) if (value) form.append(name, value);
  for (const file of files) form.append("files", file);
  return form;
}

function explain(request) {
  if (request.status === 401) return "You are signed out. Reload the page to sign in.";
  return request.response?.detail ?? `The server answered with status ${request.status}.`;
}
