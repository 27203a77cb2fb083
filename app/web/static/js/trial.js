// Sends a file, a recording or typed numbers to a model, and shows what it says.

import { call, download, formOf } from "./api.js";
import { element, notice, whileBusy } from "./messages.js";
import { startRecording } from "./recorder.js";
import { regimeDetails } from "./regimes.js";
import { hideTimeline, showTimeline } from "./timeline.js";

const COLOURS = 8;
const MOST_RESULTS = 20;
const MOST_SECONDS = 60;
const GAPS = new Set(["NA", "NaN", "null"]);

const form = document.getElementById("trial");
const answers = document.getElementById("answers");
const { model, input, route } = form.dataset;

form.elements.files.addEventListener("change", ({ target }) => {
  const [file] = target.files;
  if (file) whileBusy(form, (onProgress) => tryFile(file, onProgress));
});
// Otherwise choosing the same file again would be no change.
form.elements.files.addEventListener("click", ({ target }) => (target.value = ""));

form.addEventListener("submit", (event) => {
  event.preventDefault();
  whileBusy(form, () => ask({ sequences: [typedSequence(form.elements.typed.value)] }));
});

if (input === "audio") setUpRecording(document.getElementById("record"));

async function ask(body, onProgress) {
  answers.replaceChildren();
  hideTimeline();
  const answer = await call("POST", `/v1/models/${model}/${route}`, body, onProgress);
  const { results, warnings } = answer;
  let card = route === "recognize" ? wordsCard : resultCard;
  const extras = [];
  if (route === "posteriors") {
    const forecasts = await call("POST", `/v1/models/${model}/forecast`, body, onProgress);
    card = (result, index) => statesCard(result, forecasts.results[index]);
    extras.push(csvButton(body));
  }
  if (results.length > MOST_RESULTS) {
    warnings.push(`These are the first ${MOST_RESULTS} of ${results.length} results`);
  }
  answers.append(...warnings.map(asWarning), ...results.slice(0, MOST_RESULTS).map(card), ...extras);
  return results;
}

async function tryFile(file, onProgress) {
  const results = await ask(formOf([file]), onProgress);
  if (input !== "audio" || route !== "classify" || results.length !== 1) return;
  try {
    const timeline = await call("POST", `/v1/models/${model}/timeline`, formOf([file]), onProgress);
    await showTimeline(file, timeline, colours(results[0].probabilities));
    const news = timeline.warnings.filter((warning) => !results[0].warnings.includes(warning));
    answers.append(...news.map(asWarning));
  } catch (error) {
    answers.append(asWarning(`There is no timeline: ${error.message}`));
  }
}

function resultCard({ id, label, probabilities, calibrated, warnings }) {
  const colourOf = colours(probabilities);
  const rows = Object.entries(probabilities)
    .sort(([, a], [, b]) => b - a)
    .map(([name, value]) =>
      element(
        "li",
        { className: colourOf(name) },
        element("bdi", { title: name }, name),
        element("progress", { value, ariaHidden: "true" }),
        element("span", {}, `${(100 * value).toFixed(1)}%`),
      ),
    );
  const caution = "These probabilities are not calibrated, so they overstate certainty.";
  return answerCard(id, label ?? "No label fits", warnings, [
    element("ul", { className: "tally probabilities" }, ...rows),
    ...(calibrated ? [] : [element("small", {}, caution)]),
  ]);
}

function statesCard(result, forecast) {
  const last = result.posteriors.at(-1);
  const verdict = last ? `Ends in state ${result.state_names[last.indexOf(Math.max(...last))]}` : "No path fits";
  return answerCard(result.id, verdict, result.warnings, regimeDetails(result, forecast));
}

function csvButton(body) {
  const path = `/v1/models/${model}/posteriors?format=csv`;
  const onclick = () => whileBusy(form, () => download(path, body, "states.csv"));
  return element("p", {}, element("button", { type: "button", onclick }, "Save each frame as CSV"));
}

function wordsCard({ id, words, warnings }) {
  return answerCard(id, words.join(" ") || "No words", warnings);
}

function answerCard(id, verdict, warnings, details = []) {
  return element(
    "section",
    { className: "card stack" },
    element("div", {}, element("small", {}, id), element("h2", { className: "verdict" }, verdict)),
    ...details,
    ...warnings.map(asWarning),
  );
}

function colours(probabilities) {
  const places = new Map(Object.keys(probabilities).sort().map((label, index) => [label, index]));
  return (label) => `colour-${places.get(label) % COLOURS}`;
}

function asWarning(text) {
  return notice("warning", text);
}

function typedSequence(text) {
  const value = (word) => {
    if (GAPS.has(word)) return null;
    if (input === "names") return word;
    if (!Number.isFinite(Number(word))) throw new Error(`“${word}” is not a number`);
    return Number(word);
  };
  const values = (line) => line.split(/[\s,;]+/).filter(Boolean).map(value);
  if (input !== "frames") return { id: "typed", symbols: values(text) };
  return { id: "typed", frames: text.split("\n").map(values).filter((frame) => frame.length) };
}

function setUpRecording(button) {
  const caption = button.querySelector("strong");
  let stop = null;

  async function begin() {
    stop = await startRecording((seconds) => {
      const text = `Stop (${Math.floor(seconds)} s)`;
      if (caption.textContent !== text) caption.textContent = text;
      if (seconds >= MOST_SECONDS) toggle();
    });
    button.classList.add("recording");
  }

  function finish(onProgress) {
    const file = stop();
    stop = null;
    caption.textContent = "Record";
    button.classList.remove("recording");
    return tryFile(file, onProgress);
  }

  const toggle = () => whileBusy(form, stop ? finish : begin);
  button.addEventListener("click", toggle);
}
