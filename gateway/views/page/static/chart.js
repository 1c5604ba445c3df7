// Scales and axes. Charts are drawn at the width that they have, so that text keeps its size on a phone.

import { html, svg } from "./dom.js";
import { clock, exact, timeOf, whole } from "./format.js";

const LETTER_PX = 7;
const NODE_PAINTS = 6;

export function scale([low, high], [from, to]) {
  const map = (value) => from + ((value - low) / (high - low)) * (to - from);
  return Object.assign(map, { low, high, from, to });
}

export function extent(values) {
  return values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );
}

export function median(values) {
  return [...values].sort((one, other) => one - other)[values.length >> 1];
}

/** Round values within a scale, about `spacing` pixels apart and at least `finest` in value. */
export function ticks({ low, high, from, to }, spacing, finest = 0) {
  const wanted = Math.max(finest, ((high - low) * spacing) / Math.abs(to - from));
  const power = 10 ** Math.floor(Math.log10(wanted));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= wanted);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, at) => (first + at) * step);
}

/** The stretch of the frequency axis that holds these places, with a margin. */
export function placeRange(run, places) {
  const unit = run.hz_per_atom ?? 1;
  const everything = (run.negative_hz ? [-0.5, 0.5] : [0, 1]).map((share) => share * (run.atoms - 1) * unit);
  const [low, high] = extent(places.length ? places : everything);
  const margin = Math.max(3 * unit, 0.07 * (high - low));
  return [run.negative_hz || low > high / 2 ? low - margin : -unit, high + margin];
}

/** The left margin that the labels of this range need. */
export function marginFor(range) {
  const labels = ticks(scale(range, [0, 270]), 30).map((value) => exact(value).length);
  return 32 + LETTER_PX * Math.max(4, ...labels);
}

export function canvas(width, height, label, ...children) {
  return svg(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    children,
  );
}

export function text(x, y, words, kind) {
  return svg("text", { x, y, class: kind }, words);
}

export function line(x1, y1, x2, y2, kind) {
  return svg("line", { x1, y1, x2, y2, class: kind });
}

/** A rectangle as part of a path: thousands of them are then one element. */
export function box(x, y, width, height) {
  return `M${x.toFixed(1)} ${y.toFixed(1)}h${width.toFixed(1)}v${height.toFixed(1)}h${(-width).toFixed(1)}z`;
}

export function leftAxis(x, y, title, values = ticks(y, 30), label = exact) {
  const transform = `translate(11 ${(y.from + y.to) / 2}) rotate(-90)`;
  return [
    values.map((value) => [
      line(x.from, y(value), x.to, y(value), "grid"),
      text(x.from - 7, y(value) + 4, label(value), "end"),
    ]),
    svg("text", { transform, class: "title" }, title),
  ];
}

/** `labels` gives the lines of text under one tick. */
export function bottomAxis(x, top, title, values, labels = (value) => [exact(value)]) {
  const depth = values.length ? labels(values[0]).length : 1;
  const label = (value, words, row) => {
    const inside = Math.min(x(value), x.to + 8 - (LETTER_PX * words.length) / 2);
    return text(inside, top + 17 + 14 * row, words, row ? "middle faint" : "middle");
  };
  return [
    line(x.from, top, x.to, top, "axis"),
    values.map((value) => [
      line(x(value), top, x(value), top + 4, "axis"),
      labels(value).map((words, row) => label(value, words, row)),
    ]),
    text((x.from + x.to) / 2, top + 21 + 14 * depth, title, "title"),
  ];
}

/** The scale of a timeline's frames. The host remembers it, so that a click can be turned into a frame. */
export function frameScale(host, { first, last }, left, right = 10) {
  host.frames = scale([first - 0.5, last + 0.5], [left, host.clientWidth - right]);
  return host.frames;
}

export function frameAt(host, clientX) {
  const { low, high, from, to } = host.frames;
  const frame = scale([from, to], [low, high])(clientX - host.getBoundingClientRect().left);
  return Math.round(Math.min(high - 0.5, Math.max(low + 0.5, frame)));
}

/** A column's left edge and its width. */
export function columnSpan(x, { step }, { frame }) {
  const end = Math.min(x.high, frame - (frame % step) + step - 0.5);
  return [x(frame - 0.5), Math.max(1, x(end) - x(frame - 0.5))];
}

export function frameAxis(run, { columns }, x, top) {
  const days = Date.parse(columns.at(-1).utc) - Date.parse(columns[0].utc) > 864e5;
  const time = (frame) => {
    if (!run.period_s) return timeOf(run, frame);
    const column = columns.findLast((each) => each.frame <= frame) ?? columns[0];
    const utc = new Date(Date.parse(column.utc) + 1000 * run.period_s * (frame - column.frame)).toISOString();
    return days ? `${utc.slice(5, 10)} ${utc.slice(11, 16)}` : clock(utc);
  };
  const title = run.period_s ? "Frame, and its time (UTC)" : "Frame, and its time in the signal";
  return bottomAxis(x, top, title, ticks(x, days ? 85 : 70, 1), (frame) => [
    whole(frame + 0),
    time(frame + 0),
  ]);
}

export function cursor(x, frame, top, bottom) {
  if (!frame || frame.frame < x.low || frame.frame > x.high) return null;
  const at = x(frame.frame);
  return svg("path", { class: "cursor", d: `M${at} ${bottom}V${top}l-4 -6h8l-4 6` });
}

/** Each entry is [the class of its swatch, its words]. */
export function swatches(entries) {
  const item = ([kind, words]) => html("span", {}, html("i", { class: `swatch ${kind}` }), words);
  return entries.filter(Boolean).map(item);
}

export function legend(...entries) {
  return html("p", { class: "caption legend" }, swatches(entries));
}

/** [name, class] in the order to draw, and their legend. Where colours run out, the loudest have them. */
export function nodePaints(run, loudness) {
  const all = run.nodes.map(({ name }) => name);
  const names = Object.keys(loudness).sort((one, other) => loudness[other] - loudness[one]);
  const coloured = all.length <= NODE_PAINTS ? all : names.slice(0, NODE_PAINTS);
  const paints = names.map((name) => [name, coloured.includes(name) ? `paint${coloured.indexOf(name)}` : "other"]);
  const entries = paints.slice(0, NODE_PAINTS).map(([name, kind]) => [kind, name]);
  if (names.length > NODE_PAINTS) entries.push(["other", `${names.length - NODE_PAINTS} more`]);
  return { paints: paints.reverse(), entries };
}
