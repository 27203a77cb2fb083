// What every page does. Elements ask for it with data attributes.

import { call } from "./api.js";
import { setUpDropZone } from "./drop.js";
import { submitters } from "./forms.js";
import { uploadLanguageFile } from "./language.js";
import { keepLive } from "./live.js";
import { leave, showCarriedMessages, showMessages, whileBusy } from "./messages.js";
import { setUpUpload } from "./upload.js";

function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const target = event.target.closest(selector);
    if (target) handle(target, event);
  });
}

on("submit", "[data-form]", (form, event) => {
  event.preventDefault();
  // A field named "dataset" hides the form's own property of that name.
  const submit = submitters[form.getAttribute("data-form")];
  whileBusy(form, (onProgress) => submit(form, new FormData(form), onProgress));
});

on("click", "[data-method]", async ({ dataset }) => {
  if (dataset.confirm && !confirm(dataset.confirm)) return;
  try {
    await call(dataset.method, dataset.url);
    leave(dataset.then);
  } catch (error) {
    showMessages([["error", error.message]]);
  }
});

on("click", "[data-copy]", async (button) => {
  const code = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(code); // Plain HTTP has no clipboard, except on localhost.
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
});

// Arrow keys change a closed list at each press, so the keyboard submits with the form's button.
let isTyping = false;
on("keydown", "body", () => (isTyping = true));
on("pointerdown", "body", () => (isTyping = false));
on("change", "[data-submit]", (list) => isTyping || list.form.requestSubmit());

on("change", "[data-language]", (input) => {
  if (input.files.length) whileBusy(input.form, (onProgress) => uploadLanguageFile(input, onProgress));
});

on("change", "[data-reload]", (list) => {
  const address = new URL(location.href);
  address.searchParams.set(list.name, list.value);
  address.hash = list.id; // which gets the focus back
  location.replace(address);
});

on("keydown", "body", (_, event) => {
  const search = document.querySelector("[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input, textarea, select")) return;
  event.preventDefault();
  search.focus();
});

document.querySelectorAll(".drop input").forEach(setUpDropZone);
document.querySelectorAll("[data-form=upload]").forEach(setUpUpload);
showCarriedMessages();
keepLive();
