// The upload form. Each change to it starts a dry run, and only its button stores anything.

import { call, formOf } from "./api.js";
import { chosenFiles } from "./drop.js";
import { counted, element, leave, notice } from "./messages.js";
import { describePreview } from "./preview.js";

const FIELDS = ["pattern", "columns", "label", "speaker", "split"];

let dryRun = new AbortController();

export function setUpUpload(form) {
  form.addEventListener("change", () => showDryRun(form));
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("details input, .preview input")) return;
    event.preventDefault(); // It would store the files before the change had been shown.
    showDryRun(form);
  });
}

export async function upload(form, values, onProgress) {
  const body = bodyOf(form);
  dryRun.abort();
  const name = form.dataset.dataset ?? values.get("name");
  // After a refused upload, another try goes into the data set that the first one made.
  if (mustCreate(form, name)) {
    await call("POST", "/v1/datasets", { name });
    form.dataset.made = name;
  }
  const url = `/v1/datasets/${name}/files`;
  const { added, warnings } = await call("POST", url, body, onProgress);
  const messages = warnings.map((warning) => ["warning", warning]);
  leave(`/ui/datasets/${name}`, [["success", `Added ${counted(added, "sequence")}`], ...messages]);
}

async function showDryRun(form) {
  const place = form.querySelector(".preview");
  dryRun.abort();
  const { signal } = (dryRun = new AbortController());
  const isFirst = place.hidden;
  place.hidden = !form.elements.files.files.length;
  if (place.hidden || form.ariaBusy === "true") return;

  const waiting = element("small", {}, "Reading the files, without storing them…");
  const stopWaiting = () => (waiting.remove(), (place.ariaBusy = "false"));
  signal.addEventListener("abort", stopWaiting);
  place.append(waiting);
  place.ariaBusy = "true";
  form.querySelector("[role=alert]").hidden = true;
  if (isFirst) form.scrollIntoView({ block: "nearest" });

  const parts = await ask(form, signal).catch((error) => [notice("error", error.message)]);
  if (signal.aborted) return;
  const focused = document.activeElement.id;
  place.replaceChildren(...parts);
  stopWaiting();
  document.getElementById(focused)?.focus();
}

async function ask(form, signal) {
  const typed = form.elements.namedItem("name");
  const name = form.dataset.dataset ?? (typed.validity.valid ? typed.value : "unnamed");
  const url = `/v1/datasets/${name}/files?dry_run=true`;
  const preview = await call("POST", url, bodyOf(form), undefined, signal);
  if (preview.dataset_exists && mustCreate(form, name)) {
    preview.problems.unshift(`there is already a data set ${name}; add to it from its own page`);
  }
  return describePreview(preview, form.elements.columns);
}

function mustCreate(form, name) {
  return !form.dataset.dataset && form.dataset.made !== name;
}

function bodyOf(form) {
  const fields = Object.fromEntries(FIELDS.map((name) => [name, form.elements[name].value]));
  return formOf(chosenFiles(form), fields);
}
