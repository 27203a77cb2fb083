// Notices, and the elements they are made of. Text is only ever set as text.

import { ROOT } from "./api.js";

const CARRIED = "trellis-messages";

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function sentence(text) {
  // Only a word gets a capital, not the name of a file or a model.
  const begun = text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  return /[.?]$/.test(text) ? begun : `${begun}.`;
}

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function notice(kind, text) {
  return element("p", { className: `notice ${kind}` }, sentence(text));
}

/** Each message is [kind, text]. */
export function showMessages(messages) {
  const place = document.getElementById("messages");
  place.replaceChildren(...messages.map(([kind, text]) => notice(kind, text)));
  if (messages.length) place.scrollIntoView({ block: "nearest" });
}

/** Show `messages` on the next page. Without an address, that is this one again. */
export function leave(address, messages = []) {
  sessionStorage.setItem(CARRIED, JSON.stringify(messages.slice(0, 20)));
  if (address) location.assign(ROOT + address);
  else location.reload();
}

export function showCarriedMessages() {
  showMessages(JSON.parse(sessionStorage.getItem(CARRIED) ?? "[]"));
  sessionStorage.removeItem(CARRIED);
}

/** Run `work` once at a time, with the form's progress bar, and show its failure in the form. */
export async function whileBusy(form, work) {
  if (form.ariaBusy === "true") return;
  const [bar, alert] = [form.querySelector("progress"), form.querySelector("[role=alert]")];
  const showProgress = (share) => (share < 1 ? (bar.value = share) : bar.removeAttribute("value"));
  showProgress(1);
  [form.ariaBusy, bar.hidden, alert.hidden] = ["true", false, true];
  try {
    await work(showProgress);
  } catch (error) {
    [alert.textContent, alert.hidden] = [sentence(error.message), false];
  } finally {
    [form.ariaBusy, bar.hidden] = ["false", true];
  }
}
