// A report: the state is in the file, with the rounds of only some frames.

import { byId, fill } from "./dom.js";
import { moment } from "./format.js";
import { createView } from "./view.js";

const { frames, ...state } = JSON.parse(byId("data").textContent);
const draw = createView({ choose, step: (by) => show(picked + by) });
let choice = {};
let picked;

function show(place) {
  picked = Math.max(0, Math.min(frames.length - 1, place));
  const capture = state.captures.find((each) => each.capture === choice.capture) ?? state.captures[0];
  draw({ ...state, frame: frames[picked] ?? null, trackId: choice.track, capture });
}

function choose(changes) {
  choice = { ...choice, ...changes };
  const distances = frames.map(({ frame }) => Math.abs(frame - changes.frame));
  show("frame" in changes ? distances.indexOf(Math.min(...distances)) : picked);
}

const { run } = state;
fill(byId("state"), run.period_s ? `Report of run ${run.run}, begun ${moment(run.started)}` : "Report");
show(frames.length - 1);
