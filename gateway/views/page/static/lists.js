// Events and warnings. An entry that belongs to a frame has a button that picks it.

import { badge, empty, html } from "./dom.js";
import { atomsText, moment, percent, plural, timeOf, whole } from "./format.js";
import { frameCount } from "./summary.js";

const MAX_ENTRIES = 100;
const LEVELS = { online: "ok", offline: "down", loss: "down" };

function frameButton(frame) {
  return html("button", { class: "plain", "data-frame": frame }, `frame ${whole(frame)}`);
}

function entry(what, ...when) {
  return html("li", {}, html("div", {}, what), html("div", { class: "when" }, when));
}

export function eventList(host, { run, events }) {
  const entries = [
    ...events.network.map(({ utc, kind, text }) => [
      utc,
      entry(badge(LEVELS[kind] ?? "warning", text), moment(utc)),
    ]),
    ...byFrame(events.signal).map((group) => {
      const { utc, frame } = group[0];
      return [utc, entry(changes(run, group), timeOf(run, frame, utc), " · ", frameButton(frame))];
    }),
  ];
  if (!entries.length)
    return empty("Nothing has happened yet. Tones that come or go, and nodes that do, are listed here.");
  entries.sort(([one], [other]) => Date.parse(other) - Date.parse(one));
  return html(
    "ul",
    {},
    entries.slice(0, MAX_ENTRIES).map(([, item]) => item),
  );
}

function byFrame(events) {
  const groups = new Map();
  for (const event of events) groups.set(event.frame, [...(groups.get(event.frame) ?? []), event]);
  return [...groups.values()];
}

function changes(run, events) {
  const kinds = [...new Set(events.map((event) => event.kind))].sort();
  return kinds.map((kind) => {
    const these = events.filter((event) => event.kind === kind);
    const atoms = these.map((event) => event.atom).filter((atom) => atom != null);
    const who = atoms.length ? atomsText(run, atoms) : these.map((event) => event.node).join(", ");
    return html("div", {}, html("b", {}, who || "The machine is"), ` ${kind}`);
  });
}

export function warningList(host, { timeline }) {
  const frames = frameCount(timeline);
  if (!frames) return empty("No frames, so no warnings.");
  if (!timeline.warnings.length) return empty(`No warning in ${plural(frames, "frame")}.`);
  const item = (warning) =>
    entry(
      badge("warning", warning.last_text),
      `In ${plural(warning.frames, "frame")} (${percent(warning.frames / frames)}), last in `,
      frameButton(warning.last_frame),
    );
  return html("ul", {}, timeline.warnings.map(item));
}
