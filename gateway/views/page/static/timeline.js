// The active atoms over time, for a basis without frequencies. Tracks share its shades and its strip of agreement.

import {
  box,
  canvas,
  columnSpan,
  cursor,
  extent,
  frameAxis,
  frameScale,
  leftAxis,
  marginFor,
  placeRange,
  scale,
  swatches,
} from "./chart.js";
import { caption, empty, html, svg } from "./dom.js";
import { percent, placeOf, placeTitle, plural, rough, whole } from "./format.js";

const SHADES = 8;

export function timelineChart(host, { run, timeline, frame }) {
  host.frames = null;
  if (!timeline.columns.length) return empty(whyEmpty(run));
  const range = timelineRange(run, timeline);
  const x = frameScale(host, timeline, marginFor(range));
  const y = scale(range, [host.clientWidth < 500 ? 210 : 250, 10]);
  const agreed = scale([0, 1], [y.from + 42, y.from + 20]);
  const amplitudes = timeline.columns.flatMap((column) => column.atoms.map(([, , amplitude]) => amplitude));
  const shades = shadeScale(amplitudes);
  const paths = Array(SHADES).fill("");
  const thickness = Math.min(14, Math.max(6, y(0) - y(run.hz_per_atom ?? 1)));
  eachMark(run, timeline, x, y, thickness, (mark, amplitude) => {
    paths[shadeOf(shades, amplitude)] += mark;
  });
  return [
    canvas(
      host.clientWidth,
      agreed.from + 54,
      `What was found in frames ${timeline.first} to ${timeline.last}`,
      leftAxis(x, y, placeTitle(run)),
      paths.map((d, shade) => svg("path", { d, class: `mark shade${shade}` })),
      agreement(timeline, x, agreed),
      frameAxis(run, timeline, x, agreed.from),
      cursor(x, frame, y.to, agreed.from),
    ),
    amplitudes.length
      ? shadeKey(shades, timeline, "Click or tap to pick a frame")
      : caption("Nothing was found in these frames: see the warnings."),
    timeline.step > 1 && caption(columnWords(timeline)),
  ];
}

export function timelineRange(run, timeline) {
  return placeRange(
    run,
    timeline.columns.flatMap((column) => column.atoms.map(([atom]) => placeOf(run, atom))),
  );
}

/** Gives `take` each atom of each column as a box, thinner where only some of the frames hold it. */
export function eachMark(run, timeline, x, y, thickness, take) {
  for (const column of timeline.columns) {
    const [left, width] = columnSpan(x, timeline, column);
    for (const [atom, share, amplitude] of column.atoms) {
      const height = Math.max(1, thickness * share);
      take(box(left, y(placeOf(run, atom)) - height / 2, width + 0.2, height), amplitude);
    }
  }
}

export function whyEmpty(run) {
  if (run.last_frame !== null) {
    return `No frames here. This run has frames ${whole(run.first_frame)} to ${whole(run.last_frame)}.`;
  }
  return run.ended
    ? "The log holds no frame of this run."
    : "No frames yet. They appear here once the nodes have their dictionaries and the run has started.";
}

/** Logarithmic, and never so narrow that it would make noise look like change. */
export function shadeScale(amplitudes) {
  const [weakest, strongest] = extent(amplitudes);
  const high = strongest > 0 ? strongest : 1;
  return scale([Math.max(high / 1000, Math.min(weakest, high / 2)), high].map(Math.log), [0, SHADES]);
}

export function shadeOf(shades, amplitude) {
  return Math.max(0, Math.min(SHADES - 1, Math.floor(shades(Math.log(amplitude)))));
}

export function agreement(timeline, x, y) {
  const bars = (columns) =>
    columns.map((column) => {
      const [left, width] = columnSpan(x, timeline, column);
      return box(left, y(column.agreement), width + 0.2, y(0) - y(column.agreement));
    });
  const flags = timeline.columns
    .filter((column) => column.warned)
    .map((column) => {
      const [left, width] = columnSpan(x, timeline, column);
      return box(left, y.to - 8, width + 0.2, 4);
    });
  return [
    leftAxis(x, y, "Agreed", [0, 1], percent),
    svg("path", { d: bars(timeline.columns).join(""), class: "agreed" }),
    svg("path", { d: flags.join(""), class: "warned" }),
  ];
}

export function shadeKey(shades, timeline, hint, ...entries) {
  const ramp = Array.from({ length: SHADES }, (_, shade) => html("i", { class: `swatch shade${shade}` }));
  const [low, high] = [shades.low, shades.high].map((value) => rough(Math.exp(value)));
  return html(
    "p",
    { class: "caption legend" },
    html("span", {}, "Amplitude (sensor units)"),
    html("span", {}, low, html("span", { class: "ramp" }, ramp), high),
    swatches([...entries, timeline.warnings.length > 0 && ["warned", "Has warnings"]]),
    html("span", { class: "hint" }, hint),
  );
}

function columnWords({ step, sampled, columns }) {
  const read = extent(columns.map((column) => column.frames))[1];
  const what = sampled
    ? `Each column shows only the first ${whole(read)} of its ${plural(step, "frame")}: zoom in to see them all.`
    : `Each column sums up ${plural(step, "frame")}.`;
  return `${what} A thin mark was found in only some of them.`;
}
