// Shows the answer of a dry run.

import { counted, element, sentence } from "./messages.js";
import { roleControls } from "./roles.js";

const [NAMES_SHOWN, SEQUENCES_SHOWN, TABLES_SHOWN, MESSAGES_SHOWN] = [12, 8, 3, 4];

/** Elements, in order. `columnsField` takes the roles that the user chooses. */
export function describePreview(preview, columnsField) {
  const { problems, warnings, sequences, n_sequences, tables } = preview;
  const verdict = problems.length
    ? `${counted(problems.length, "problem")} would refuse this upload`
    : `${counted(n_sequences, "sequence")} would be stored`;
  return [
    element("h2", {}, verdict),
    problems.length && messageList("error", problems),
    warnings.length && messageList("warning", warnings),
    ...tables.slice(0, TABLES_SHOWN).map((table, n) => roleControls(table, n, columnsField)),
    n_sequences && facts(preview),
    n_sequences && sequenceTable(sequences.slice(0, SEQUENCES_SHOWN), n_sequences),
  ].filter(Boolean);
}

function messageList(kind, texts) {
  const list = (some) => element("ul", {}, ...some.map((text) => element("li", {}, sentence(text))));
  const body = element("div", {}, list(texts.slice(0, MESSAGES_SHOWN)));
  const others = texts.slice(MESSAGES_SHOWN);
  if (others.length) {
    const summary = element("summary", {}, `${others.length.toLocaleString("en")} more`);
    body.append(element("details", {}, summary, list(others)));
  }
  return element("div", { className: `notice ${kind}` }, body);
}

function facts(preview) {
  const { kind, dimension, seconds, n_frames, n_transcripts } = preview;
  const minutes = seconds >= 120 ? `${(seconds / 60).toFixed(1)} min` : `${seconds?.toFixed(1)} s`;
  const frames = n_frames && counted(n_frames, kind === "symbols" ? "symbol" : "frame");
  const width = dimension ? ` of ${counted(dimension, "value")}` : "";
  const rows = {
    Layout: preview.layouts.join(", "),
    Holds: seconds ? `${minutes} of audio` : frames + width,
    Labels: chips(preview.labels) ?? "None",
    Speakers: chips(preview.speakers) ?? "None",
    Splits: chips(preview.splits) ?? "None",
    Transcripts: n_transcripts && n_transcripts.toLocaleString("en"),
  };
  const shown = Object.entries(rows).filter(([, value]) => value);
  const cells = shown.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  return element("dl", { className: "facts" }, ...cells);
}

function chips(counts) {
  const entries = Object.entries(counts).sort(([a], [b]) => a.localeCompare(b));
  if (!entries.length) return null;
  const made = entries.slice(0, NAMES_SHOWN).map(([name, count]) => {
    const tally = element("span", { className: "muted" }, ` ${count.toLocaleString("en")}×`);
    return element("span", { className: "chip", title: name }, element("bdi", {}, name), tally);
  });
  if (entries.length > NAMES_SHOWN) made.push(`and ${entries.length - NAMES_SHOWN} more`);
  return element("div", { className: "chips" }, ...made);
}

function sequenceTable(sequences, total) {
  const fields = ["id", "label", "speaker", "split", "length", "seconds", "transcript"].filter(
    (field) => sequences.some((sequence) => sequence[field]),
  );
  const row = (tag, texts) => element("tr", {}, ...texts.map((text) => element(tag, {}, text)));
  const cell = (value, field) => (field === "seconds" ? value.toFixed(2) : `${value ?? ""}`);
  const rows = sequences.map((sequence) => row("td", fields.map((f) => cell(sequence[f], f))));
  const titles = fields.map((field) => field[0].toUpperCase() + field.slice(1));
  const [head, body] = [element("thead", {}, row("th", titles)), element("tbody", {}, ...rows)];
  const table = element("table", { className: "plain" }, head, body);
  if (total > rows.length) {
    table.createCaption().append(`The first ${rows.length} of ${total.toLocaleString("en")}`);
  }
  return element("div", { className: "scroll", tabIndex: 0 }, table);
}
