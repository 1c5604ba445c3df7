// Tones over time: every track as a line, and the picked one's frequency and amplitudes.

import {
  bottomAxis,
  canvas,
  cursor,
  extent,
  frameScale,
  leftAxis,
  legend,
  marginFor,
  median,
  nodePaints,
  placeRange,
  scale,
  text,
  ticks,
} from "./chart.js";
import { caption, empty, svg } from "./dom.js";
import { exact, hzText, lasting, plural } from "./format.js";
import { agreement, shadeKey, shadeOf, shadeScale, whyEmpty } from "./timeline.js";

const REACH_PX = 14;
const LABEL_PX = 13;
const MISSED_STEPS = 3.5; // A line is broken where its tone was away for longer.
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

export function tracksChart(host, { run, timeline, tracks, track, frame }) {
  host.frames = host.trackAt = null;
  if (!tracks.step) return empty(whyEmpty(run));
  const narrow = host.clientWidth < 500;
  const range = placeRange(
    run,
    tracks.tracks.flatMap(({ course }) => extent(course.hz)),
  );
  const x = frameScale(host, tracks, marginFor(range), narrow ? 50 : 72);
  const y = scale(range, [narrow ? 200 : 232, 10]);
  const agreed = scale([0, 1], [y.from + 42, y.from + 20]);
  const shades = shadeScale(tracks.tracks.flatMap(({ course }) => extent(course.amplitude)));
  const lines = new Map(tracks.tracks.map((each) => [each, strokes(tracks, each.course, each.course.hz, x, y)]));
  host.trackAt = (left, top) => nearest(lines, left, top);
  return [
    canvas(
      host.clientWidth,
      agreed.from + 42,
      `The frequencies of ${plural(lines.size, "tone")} over time. The table of tones lists them.`,
      leftAxis(x, y, "Frequency (Hz)"),
      track && svg("path", { d: outline(lines.get(track)), class: "halo" }),
      [...lines].map(([each, drawn]) => shaded(each, drawn, shades)),
      labels(run, tracks, track, x, y),
      agreement(timeline, x, agreed),
      timeAxis(run, tracks, x, agreed.from),
      cursor(x, frame, y.to, agreed.from),
    ),
    lines.size > 0 &&
      shadeKey(
        shades,
        timeline,
        "Click a tone or a frame",
        tracks.tracks.some(({ node }) => node) && ["stroke local", "At one node"],
      ),
    caption(
      tracks.step > 1 &&
        `Each step is the mean of ${lasting(tracks.step * frameSeconds(run, tracks))}, ` +
          "and is thin if under half of its frames show the tone. ",
      tracks.first < (run.first_frame ?? Infinity) && "Of the oldest frames the log keeps only the tones.",
    ),
  ];
}

export function toneTitle(host, { run, track }) {
  return track ? `${hzText(run, track.hz)} Hz${track.node ? `, at ${track.node} only` : ""}` : "One tone";
}

export function toneCharts(host, { run, tracks, track }) {
  if (!track) return empty("A tone’s frequency, and its amplitude at each node, will be shown here.");
  const { course } = track;
  // Never so narrow that rounding would look like a drift.
  const [low, high] = extent([...course.low_hz, ...course.high_hz]);
  const room = Math.max(0.1 * (high - low), 0.05 / run.window_s);
  const loudest = extent(Object.values(course.amplitudes).flat())[1] || 1;
  const ranges = [
    [low - room, high + room],
    [0, 1.08 * loudest],
  ];
  const left = Math.max(...ranges.map(marginFor));
  const x = scale([tracks.first - 0.5, tracks.last + 0.5], [left, host.clientWidth - 10]);
  const [hz, size] = [scale(ranges[0], [125, 10]), scale(ranges[1], [305, 150])];
  const through = (values, y) => strokes(tracks, course, values, x, y);
  const [lows, highs] = [through(course.low_hz, hz), through(course.high_hz, hz)];
  const band = lows.map((points, at) => `${outline([[...points, ...highs[at].reverse()]])}z`).join("");
  const { paints, entries } = nodePaints(run, track.amplitudes);
  const amplitude = ([name, kind]) =>
    svg(
      "path",
      { d: outline(through(course.amplitudes[name] ?? [], size)), class: `course at-node ${kind}` },
      svg("title", {}, name),
    );
  return [
    canvas(
      host.clientWidth,
      size.from + 42,
      `The frequency of ${toneTitle(host, { run, track })}, and its amplitude at each node, over time`,
      leftAxis(x, hz, "Hz", ticks(hz, 20)),
      svg("path", { d: band, class: "band" }),
      svg("path", { d: outline(through(course.hz, hz)), class: "course" }),
      leftAxis(x, size, "Amplitude", ticks(size, 22)),
      paints.map(amplitude),
      timeAxis(run, tracks, x, size.from),
    ),
    legend(...entries, tracks.step > 1 && ["band", "Lowest to highest frequency"]),
  ];
}

/** Unbroken runs of [x, y, step of the course]. Each reaches half a step beyond its ends. */
function strokes({ step }, { frame }, values, x, y) {
  const runs = [];
  let before = -Infinity;
  values.forEach((value, at) => {
    if (value === null) return;
    if (frame[at] - before > MISSED_STEPS * step) runs.push([]);
    runs.at(-1).push([frame[at], value, at]);
    before = frame[at];
  });
  const moved = ([place, ...rest], by) => [place + by, ...rest];
  const placed = ([place, value, at]) => [Math.min(x.to, Math.max(x.from, x(place))), y(value), at];
  return runs.map((run) => [moved(run[0], -step / 2), ...run, moved(run.at(-1), step / 2)].map(placed));
}

function outline(runs) {
  const pair = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  return runs.map((points) => `M${points.map(pair).join(" ")}`).join("");
}

/** A shade changes only once the amplitude has clearly left it, or noise would make a line look dashed. */
function calmShades(amplitudes, shades) {
  let shade = null;
  return amplitudes.map((_, at) => {
    const amplitude = median(amplitudes.slice(Math.max(0, at - 3), at + 4));
    const stays = shade !== null && Math.abs(shades(Math.log(amplitude)) - shade - 0.5) < 1;
    return (shade = stays ? shade : shadeOf(shades, amplitude));
  });
}

function shaded({ course, node, track }, runs, shades) {
  const pieces = new Map();
  const levels = calmShades(course.amplitude, shades);
  for (const points of runs) {
    let before = null;
    points.slice(1).forEach((point, place) => {
      const at = point[2];
      const kind = `shade${levels[at]}${course.presence[at] < 0.5 ? " rare" : ""}`;
      if (!pieces.has(kind)) pieces.set(kind, []);
      if (kind !== before) pieces.get(kind).push([points[place]]);
      pieces.get(kind).at(-1).push(point);
      before = kind;
    });
  }
  return svg(
    "g",
    { class: "track", "data-line": track },
    [...pieces].map(([kind, parts]) => svg("path", { d: outline(parts), class: kind })),
    node && svg("path", { d: outline(runs), class: "dashes" }),
  );
}

/** At the right edge, as many as have room: the picked one's, and then those of the most present. */
function labels(run, { tracks }, picked, x, y) {
  const taken = [];
  const rank = (track) => (track === picked ? 2 : track.presence);
  return [...tracks]
    .sort((one, other) => rank(other) - rank(one))
    .map((track) => {
      const top = y(track.course.hz.at(-1)) + 4;
      if (taken.some((other) => Math.abs(other - top) < LABEL_PX)) return null;
      taken.push(top);
      return text(x.to + 7, top, hzText(run, track.course.hz.at(-1)), track === picked ? "strong" : null);
    });
}

function nearest(lines, left, top) {
  let [best, least] = [null, REACH_PX];
  for (const [{ track }, runs] of lines) {
    for (const points of runs) {
      points.slice(1).forEach(([x, y], at) => {
        const [fromX, fromY] = points[at];
        const share = Math.min(1, Math.max(0, (left - fromX) / (x - fromX || 1)));
        const distance = Math.hypot(fromX + share * (x - fromX) - left, fromY + share * (y - fromY) - top);
        if (distance < least) [best, least] = [track, distance];
      });
    }
  }
  return best;
}

function frameSeconds(run, { first, last, since, until }) {
  if (!run.period_s) return run.window_s;
  return Math.max(0, Date.parse(until) - Date.parse(since)) / 1000 / (last - first) || run.period_s;
}

function timeAxis(run, tracks, frames, top) {
  const each = frameSeconds(run, tracks);
  const start = run.period_s ? Date.parse(tracks.since) / 1000 : tracks.first * each;
  const ends = [frames.low, frames.high].map((frame) => start + (frame - tracks.first) * each);
  const x = scale(ends, [frames.from, frames.to]);
  if (!run.period_s) return bottomAxis(x, top, "Time in the signal (s)", ticks(x, 55), (s) => [exact(s)]);
  const pixel = (x.high - x.low) / (x.to - x.from);
  const roomy = (seconds) => seconds / pixel >= (seconds < 60 ? 84 : 62);
  const step = TICKS_S.find(roomy) ?? 86400 * Math.ceil((62 * pixel) / 86400);
  const values = [];
  for (let at = step * Math.ceil(x.low / step); at <= x.high; at += step) values.push(at);
  const label = (seconds) => {
    const utc = new Date(1000 * seconds).toISOString();
    return [seconds % 86400 ? utc.slice(11, step < 60 ? 19 : 16) : utc.slice(5, 10)];
  };
  return bottomAxis(x, top, `Time (UTC), from ${tracks.since.slice(0, 10)}`, values, label);
}
