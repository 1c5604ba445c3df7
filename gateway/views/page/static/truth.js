// In the report of a recording: what was found, over the spectrum of all the samples.

import {
  bottomAxis,
  canvas,
  columnSpan,
  cursor,
  frameAxis,
  frameScale,
  leftAxis,
  legend,
  marginFor,
  scale,
  ticks,
} from "./chart.js";
import { svg } from "./dom.js";
import { foundText, percent, placeOf, placeTitle, plural } from "./format.js";
import { eachMark, timelineRange } from "./timeline.js";

const HEIGHT = 330;

function levelsOf(base64) {
  return Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
}

function rowAt(truth, hz) {
  return Math.round((hz - truth.lowest_hz) / truth.hz_per_row);
}

function referenceNoun(run) {
  return run.off_grid ? "peak" : "bin";
}

export function truthWords(host, { run, truth }) {
  if (!truth.windows) return "No channel varies in any window, so there is no spectrum to compare with.";
  const noun = referenceNoun(run);
  return (
    `A node found on average ${percent(truth.overlap)} of the ${plural(run.k, `strongest ${noun}`)} of the full FFT ` +
    `(the overlap), and its ${noun}s hold ${percent(truth.energy)} as much energy as those. Both are means over the ` +
    `nodes and ${plural(truth.windows, "window")}, with each channel centred and scaled to unit energy.`
  );
}

export function spectrogram(host, { run, timeline, frame, truth }) {
  const range = timelineRange(run, timeline);
  const x = frameScale(host, timeline, marginFor(range));
  const y = scale(range, [HEIGHT - 54, 10]);
  let d = "";
  eachMark(run, timeline, x, y, 2, (mark) => (d += mark));
  const area = { x: x.from, y: y.to, width: x.to - x.from, height: y.from - y.to };
  return [
    canvas(
      host.clientWidth,
      HEIGHT,
      "What was found, over the true spectrogram",
      leftAxis(x, y, placeTitle(run)),
      svg("image", {
        ...area,
        href: picture(truth, timeline, x, y),
        preserveAspectRatio: "none",
        class: "ink",
      }),
      svg("path", { d, class: "found" }),
      frameAxis(run, timeline, x, y.from),
      cursor(x, frame, y.to, y.from),
    ),
    legend(["found", "Found"], ["energy", `True energy, over ${truth.depth_db} dB`]),
  ];
}

/** A pixel that covers several rows shows the highest, so that no line is lost. */
function picture(truth, timeline, x, y) {
  const sheet = Object.assign(document.createElement("canvas"), {
    width: x.to - x.from,
    height: y.from - y.to,
  });
  const pen = sheet.getContext("2d");
  const hzAt = scale([sheet.height, 0], [y.low, y.high]);
  timeline.columns.forEach((column, at) => {
    const levels = levelsOf(truth.columns[at]);
    const [left, width] = columnSpan(x, timeline, column);
    const [from, to] = [left, left + width].map((edge) => Math.round(edge - x.from));
    for (let pixel = 0; pixel < sheet.height; pixel++) {
      const [low, high] = [pixel + 1, pixel].map((edge) => rowAt(truth, hzAt(edge)));
      pen.globalAlpha = (Math.max(0, ...levels.subarray(Math.max(0, low), Math.max(0, high + 1))) / 255) ** 2;
      pen.fillRect(from, pixel, to - from, 1);
    }
  });
  return sheet.toDataURL();
}

export function spectrum(host, { run, timeline, frame, truth }) {
  const levels = levelsOf(frame.truth.levels);
  const [low, high] = timelineRange(run, timeline);
  const references = frame.truth.reference_hz;
  const found = run.off_grid ? frame.tones : frame.support.map((atom) => ({ hz: placeOf(run, atom) }));
  const places = [...references, ...found.map(({ hz }) => hz)];
  const room = 2 * truth.hz_per_row;
  const range = [
    Math.min(low, Math.min(...places) - room),
    Math.max(high, Math.max(...places) + room),
  ];
  const x = scale(range, [52, host.clientWidth - 10]);
  const y = scale([-truth.depth_db, 3], [HEIGHT - 54, 10]);
  const height = (row) =>
    y(truth.depth_db * ((levels[Math.min(levels.length - 1, Math.max(0, row))] ?? 0) / 255 - 1));
  const points = Array.from(levels, (_, row) => [x(truth.lowest_hz + row * truth.hz_per_row), height(row)]);
  const dot = (hz, r, kind) => svg("circle", { cx: x(hz), cy: height(rowAt(truth, hz)), r, class: kind });
  const mark = (tone) =>
    svg("g", {}, run.off_grid && svg("title", {}, foundText(run, { tones: [tone] })), dot(tone.hz, 3.5, "found"));
  return [
    canvas(
      host.clientWidth,
      HEIGHT,
      "What was found in the picked frame, over its true spectrum",
      leftAxis(x, y, "Energy (dB from the peak)"),
      svg("polyline", {
        points: points.filter(([at]) => at >= x.from && at <= x.to).join(" "),
        class: "spectrum",
      }),
      references.map((hz) => dot(hz, 6, "reference")),
      found.map(mark),
      bottomAxis(x, y.from, placeTitle(run), ticks(x, 55)),
    ),
    legend(
      ["found round", "Found"],
      ["reference round", `The strongest ${referenceNoun(run)}s: overlap ${percent(frame.truth.overlap)}`],
    ),
  ];
}
