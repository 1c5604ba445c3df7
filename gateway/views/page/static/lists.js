// Events and warnings. An entry that belongs to a frame has a button that picks it.

import { badge, empty, html } from "./dom.js";
import { atomsText, hzText, moment, percent, plural, timeOf, whole } from "./format.js";
import { frameCount } from "./summary.js";

const MAX_ENTRIES = 100;
const LEVELS = { online: "ok", cleared: "ok", offline: "down", loss: "down" };
const SPELLS = { quiet: "The machine fell quiet", active: "The machine is heard again" };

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
    ...[...grouped(events.signal, ({ frame }) => frame).values()].map((group) => {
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

function grouped(events, keyOf) {
  const groups = new Map();
  for (const event of events) groups.set(keyOf(event), [...(groups.get(keyOf(event)) ?? []), event]);
  return groups;
}

function changes(run, events) {
  const groups = grouped(events, (event) => [event.kind, event.alarm, event.atom != null && event.node].join());
  return [...groups.keys()].sort().map((key) => html("div", {}, change(run, groups.get(key))));
}

/** Of events of one kind. The first release named atoms where later ones name tones. */
function change(run, events) {
  const [{ kind, atom, node, alarm, text }] = events;
  const bold = (words) => html("b", {}, words);
  if (alarm) return badge(LEVELS[kind] ?? "down", html("span", {}, bold(`Alarm ${alarm}`), ` ${kind}: ${text}`));
  if (kind in SPELLS) return SPELLS[kind];
  if (atom == null) return [bold(events.map((event) => event.node).join(", ")), ` ${kind}`];
  const tones = events.map(({ hz }) => hz).sort((one, other) => one - other);
  const what = tones.includes(undefined)
    ? atomsText(run, events.map((event) => event.atom))
    : `${tones.map((hz) => hzText(run, hz)).join(", ")} Hz`;
  return [bold(what), ` ${kind}`, node && [" at ", bold(node), " only"]];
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
