// Draws a recording's waveform, with the labelled stretches over it.

import { element } from "./messages.js";

const COLUMNS = 500;
const MOST_SECONDS_DRAWN = 1200; // The browser decodes the whole recording in memory.

const panel = document.getElementById("timeline");
const player = panel.querySelector("audio");
let seconds = 0;
let stopAt = Infinity;

player.addEventListener("timeupdate", () => {
  panel.querySelector(".playhead").style.left = share(player.currentTime);
  if (player.currentTime >= stopAt) player.pause();
});
player.addEventListener("pause", () => (stopAt = Infinity));

export function hideTimeline() {
  player.pause();
  panel.hidden = true;
}

export async function showTimeline(file, timeline, colourOf) {
  seconds = timeline.seconds;
  URL.revokeObjectURL(player.src);
  player.src = URL.createObjectURL(file);
  const stretches = timeline.segments.map((segment) => stretch(segment, colourOf));
  panel.querySelector(".segments").replaceChildren(...stretches);
  panel.querySelector("[data-length]").textContent = `${seconds.toFixed(1)} s`;
  panel.querySelector("path").setAttribute("d", await waveform(file));
  panel.hidden = false;
}

function stretch({ start, end, label, probabilities }, colourOf) {
  const caption = `${label} ${Math.round(100 * probabilities[label])}%`;
  const title = `${caption}, from ${start.toFixed(1)} to ${end.toFixed(1)} s`;
  const onclick = () => {
    [player.currentTime, stopAt] = [start, end];
    player.play();
  };
  const properties = { className: colourOf(label), title, ariaLabel: `Play ${title}`, onclick };
  const button = element("button", properties, element("span", {}, caption));
  Object.assign(button.style, { left: share(start), width: share(end - start) });
  return button;
}

function share(time) {
  return `${(100 * time) / seconds}%`;
}

/** An SVG path; empty if the recording is too long, or in a format that only the server reads. */
async function waveform(file) {
  if (seconds > MOST_SECONDS_DRAWN) return "";
  const decoder = new OfflineAudioContext(1, 1, 16000);
  const sound = await decoder.decodeAudioData(await file.arrayBuffer()).catch(() => null);
  if (!sound) return "";
  const peaks = new Float32Array(COLUMNS);
  sound.getChannelData(0).forEach((sample, index) => {
    const column = Math.floor((COLUMNS * index) / sound.length);
    peaks[column] = Math.max(peaks[column], Math.abs(sample));
  });
  const loudest = Math.max(...peaks) || 1;
  const bar = (peak, column) => {
    const half = 0.4 + (49 * peak) / loudest;
    return `M${2 * column + 1} ${50 - half}v${2 * half}`;
  };
  return Array.from(peaks, bar).join("");
}
