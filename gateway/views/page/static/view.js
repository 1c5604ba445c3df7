// Draws a state into the page. The live page and the report differ only in where the state comes from.
//
// A state holds the API's documents: `run`, `timeline`, `events`, the `tracks` of a basis with frequencies, the
// picked `frame` or null, the `captures` and the picked `capture`, the `health` of a run that is going on, and
// the `truth` of a recording. `trackId` names the picked track.

import { captureChart, captureOptions } from "./capture.js";
import { frameAt } from "./chart.js";
import { byId, update } from "./dom.js";
import { eventList, warningList } from "./lists.js";
import { hasRounds, residualsChart, votesChart } from "./rounds.js";
import { costChart, tiles, verdict } from "./summary.js";
import { nodesTable, resultsTable } from "./tables.js";
import { timelineChart } from "./timeline.js";
import { answers, pickedTrack, tracksTable } from "./tones.js";
import { topology } from "./topology.js";
import { toneCharts, toneTitle, tracksChart } from "./tracks.js";
import { spectrogram, spectrum, truthWords } from "./truth.js";

// The element's id, what draws it, and the documents that it shows.
const PANELS = [
  ["title", (host, { run }) => run.label || run.network, ["run"]],
  ["summary", (host, { run }) => run.summary, ["run"]],
  ["timeline-title", (host, { run }) => (run.hz_per_atom ? "Tones over time" : "Active atoms"), ["run"]],
  ["tiles", tiles, ["run", "health", "timeline", "frame"]],
  ["answers", answers, ["tracks"]],
  [
    "timeline",
    (host, state) => (state.tracks ? tracksChart : timelineChart)(host, state),
    ["run", "timeline", "tracks", "track", "frame"],
  ],
  ["tone-title", toneTitle, ["track"]],
  ["tone", toneCharts, ["track"]],
  ["tracks", tracksTable, ["tracks", "track"]],
  ["captures", captureOptions, ["captures"]],
  ["capture", captureChart, ["capture"]],
  ["topology", topology, ["run", "health", "frame"]],
  ["verdict", verdict, ["frame"]],
  ["votes", votesChart, ["frame"]],
  ["residuals", residualsChart, ["frame"]],
  ["results", resultsTable, ["frame"]],
  ["nodes", nodesTable, ["run", "health"]],
  ["events", eventList, ["events"]],
  ["warnings", warningList, ["timeline"]],
  ["cost", costChart, ["run", "timeline"]],
];
const TRUTH_PANELS = [
  ["truth-words", truthWords, ["truth"]],
  ["spectrogram", spectrogram, ["frame"]],
  ["spectrum", spectrum, ["frame"]],
];

/** Returns the function that draws. `choose(changes)` and `step(1 or -1)` are told what the reader asks for. */
export function createView({ choose, step }) {
  const main = document.querySelector("main");
  const number = byId("frame-number");
  const captures = byId("captures");
  let shown = null;
  let width = 0;
  let typing = false;

  function draw(given) {
    const state = { ...given, track: pickedTrack(given) };
    main.hidden = false;
    main.classList.toggle("of-atoms", !state.tracks);
    byId("tone-section").hidden = !state.tracks;
    byId("tracks-section").hidden = !state.track;
    byId("capture-section").hidden = !state.capture;
    byId("truth-section").hidden = !state.truth;
    byId("rounds").hidden = !hasRounds(state.frame);
    byId("results-details").hidden = !state.frame;
    for (const id of ["previous", "frame-number", "next"]) byId(id).disabled = !state.frame;
    if (!typing) number.value = state.frame?.frame ?? "";

    const before = main.clientWidth === width ? shown : null;
    [shown, width] = [state, main.clientWidth];
    for (const [id, panel, needs] of state.truth ? [...PANELS, ...TRUTH_PANELS] : PANELS) {
      if (before && needs.every((key) => before[key] === state[key])) continue;
      update(byId(id), panel(byId(id), state));
    }
    if (state.capture && document.activeElement !== captures) captures.value = state.capture.capture;
  }

  main.addEventListener("click", ({ target, clientX, clientY }) => {
    const row = target.closest("[data-track]");
    if (row) {
      choose({ track: Number(row.dataset.track) });
      byId("tone").scrollIntoView({ block: "nearest", behavior: "smooth" });
    } else if (target.dataset.frame) {
      choose({ frame: Number(target.dataset.frame) });
      number.scrollIntoView({ block: "nearest", behavior: "smooth" });
    } else if (target.frames) {
      const { left, top } = target.getBoundingClientRect();
      const track = target.trackAt?.(clientX - left, clientY - top);
      choose({ frame: frameAt(target, clientX), ...(track && { track }) });
    }
  });
  captures.addEventListener("change", () => choose({ capture: Number(captures.value) }));
  byId("previous").addEventListener("click", () => step(-1));
  byId("next").addEventListener("click", () => step(1));
  number.addEventListener("focus", () => (typing = true));
  number.addEventListener("input", () => (typing = true));
  number.addEventListener("blur", () => (typing = false));
  number.addEventListener("change", () => {
    typing = false;
    if (number.value && number.validity.valid) choose({ frame: number.valueAsNumber });
  });
  new ResizeObserver(() => requestAnimationFrame(() => shown && draw(shown))).observe(main);
  return draw;
}
