// The live page: asks the API every second, and at once when the reader chooses something.

import { Refusal, get } from "./api.js";
import { readChoice, shownOf, spanOf, writeChoice, zoomed } from "./choice.js";
import { badge, byId, fill, html } from "./dom.js";
import { moment } from "./format.js";
import { notices } from "./notices.js";
import { createView } from "./view.js";

const POLL_MS = 1000;
const REST = 8; // A history is asked for again after this many times as long as it took.
const GATEWAY = {
  running: ["ok", "Live"],
  waiting: ["warning", "Waiting for nodes"],
  "cut-off": ["down", "No broker"],
  silent: ["down", "Gateway silent"],
  stopped: ["down", "Gateway stopped"],
};

const draw = createView({ choose, step });
let state = null;
let history = { key: null, dueAt: 0 };
let listed = null;
let announced = null;
let turn = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn;
  const choice = readChoice();
  const loaded = await load(choice).catch((error) => error);
  if (mine !== turn) return; // The reader has chosen something else meanwhile.
  timer = setTimeout(refresh, POLL_MS);
  if (loaded instanceof Error) showFailure(loaded);
  else show(loaded, choice);
}

async function load(choice) {
  const status = await get("status", "status");
  await listRuns(status);
  const path = `runs/${choice.run ?? status.run}`;
  const run = await get("run", path);
  const health = run.run === status.run && !run.ended ? status : null;
  const wanted = Math.max(run.first_frame, choice.frame ?? run.last_frame);
  const [frame, past] = await Promise.all([
    run.last_frame === null ? null : get("frame", `${path}/frames/${wanted}`),
    loadHistory(path, run, choice),
  ]);
  return { run, health, frame, ...past, capture: await loadCapture(past.captures, choice), trackId: choice.track };
}

async function loadHistory(path, run, choice) {
  const key = JSON.stringify([path, choice.first, choice.last, choice.show]);
  const began = performance.now();
  if (key !== history.key || (began >= history.dueAt && !(run.ended && run === history.run))) {
    const query = new URLSearchParams(spanOf(choice, run));
    const part = (kind) => get(kind, `${path}/${kind}?${query}`);
    const [timeline, events, tracks, { captures }] = await Promise.all([
      part("timeline"),
      part("events"),
      run.hz_per_atom && part("tracks"),
      get("captures", "captures"),
    ]);
    history = {
      key,
      run,
      dueAt: began + REST * (performance.now() - began),
      documents: { timeline, events, tracks, captures: captures.filter((each) => each.run === run.run).reverse() },
    };
  }
  return history.documents;
}

/** A spectrum is asked for again only when the list of captures has been. */
async function loadCapture(captures, choice) {
  const { capture } = captures.find((each) => each.capture === choice.capture) ?? captures[0] ?? {};
  if (!capture) return null;
  if (history.spectrum?.capture !== capture) history.spectrum = await get("capture", `captures/${capture}`);
  return history.spectrum;
}

async function listRuns(status) {
  const key = `${status.run} ${status.gateway === "ended"}`;
  if (key === listed) return;
  const { runs } = await get("runs", "runs");
  const option = ({ run, started, ended }) =>
    html(
      "option",
      { value: run },
      `Run ${run} · ${moment(started).slice(0, 16)}${ended ? "" : " · current"}`,
    );
  fill(byId("runs"), runs.map(option));
  listed = key;
}

function show(loaded, choice) {
  state = loaded;
  const { run, health } = state;
  document.title = `${run.label || run.network} · copursuit`;
  if (document.activeElement !== byId("runs")) byId("runs").value = run.run;
  for (const id of ["latest", "whole"]) byId(id).ariaPressed = shownOf(choice, run) === id;
  byId("follow").ariaPressed = choice.frame === null;
  if (health) announce(...GATEWAY[health.gateway], health);
  else announce(null, run.ended ? `Run ${run.run} ended ${moment(run.ended)}` : `Run ${run.run}`, {});
  draw(state);
}

/** What was true when the server last answered must not look live. */
function showFailure(error) {
  const lost = "The server does not answer, so nothing here is live. The page keeps trying.";
  announce("down", "Not live", { problems: [error instanceof Refusal ? error.message : lost] });
  if (!state?.health) return;
  const unknown = ({ name, last_seen }) => ({ name, last_seen, state: "unknown", level: "unknown" });
  draw({ ...state, health: { nodes: state.health.nodes.map(unknown) } });
}

/** Only when it changes, since a screen reader speaks it each time. */
function announce(level, words, { problems, alarms, quiet }) {
  const key = JSON.stringify([words, problems, quiet]);
  if (key === announced) return;
  announced = key;
  fill(byId("state"), level ? badge(level, words) : words);
  fill(byId("notices"), notices({ problems, alarms, quiet }));
}

/** A frame, a span, a track or a capture belongs to one run, so choosing one pins that too. */
function choose(changes) {
  if (!state) return;
  const choice = { ...readChoice(), ...changes };
  const follows = state.health && ["frame", "first", "track", "capture"].every((key) => choice[key] === null);
  writeChoice({ ...choice, run: follows ? null : state.run.run });
}

function step(by) {
  choose({ frame: by < 0 ? Math.max(0, state.frame.frame - 1) : (state.frame.next ?? state.frame.frame) });
}

const BUTTONS = {
  "zoom-in": () => choose(zoomed(state, 1 / 4, readChoice().frame)),
  "zoom-out": () => choose(zoomed(state, 4, readChoice().frame)),
  latest: () => choose({ first: null, last: null, show: "latest" }),
  whole: () => choose({ first: null, last: null, show: "whole" }),
  follow: () => choose({ frame: null }),
};
for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", action);
byId("runs").addEventListener("change", ({ target }) =>
  writeChoice({ run: target.selectedIndex ? target.value : null }),
);
window.addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
