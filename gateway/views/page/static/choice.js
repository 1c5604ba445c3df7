// What the reader has chosen. It lives in the URL, so that a view can be bookmarked or sent on.
//
// `run`, `frame` and `capture` follow the newest unless set, and `track` the tone of most concern. The span is
// `first` to `last`, or else `show` is "latest" or "whole".

const NUMBERS = ["run", "frame", "first", "last", "track", "capture"];
const LATEST_FRAMES = 240;
const FEWEST_FRAMES = 10;

export function readChoice() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const pattern = (key) => (key === "track" ? /^-?\d{1,10}$/ : /^\d{1,10}$/);
  const number = (key) => (pattern(key).test(fields.get(key)) ? Number(fields.get(key)) : null);
  const numbers = Object.fromEntries(NUMBERS.map((key) => [key, number(key)]));
  return { ...numbers, show: fields.get("show") };
}

export function writeChoice(choice) {
  const fields = new URLSearchParams(Object.entries(choice).filter(([, value]) => value != null));
  location.replace(`#${fields}`);
}

/** "latest" or "whole", or null when zoomed. */
export function shownOf(choice, run) {
  if (choice.first !== null && choice.last !== null && choice.first <= choice.last) return null;
  return choice.show ?? (run.ended || run.hz_per_atom ? "whole" : "latest");
}

export function spanOf(choice, run) {
  const last = run.last_frame ?? 0;
  const shown = shownOf(choice, run);
  if (shown === null) return { first: choice.first, last: choice.last };
  return shown === "latest" && last ? { first: Math.max(0, last - LATEST_FRAMES + 1), last } : {};
}

/** The span that is `factor` times as long as the one in view, about the picked frame if that is in it. */
export function zoomed({ run, timeline, tracks, frame }, factor, about) {
  const shown = tracks ?? timeline;
  const [oldest, newest] = tracks?.extent ?? [run.first_frame, run.last_frame];
  const length = Math.max(FEWEST_FRAMES, Math.round(factor * (shown.last - shown.first + 1)));
  if (shown.first === null || length > newest - oldest) return { first: null, last: null, show: "whole" };
  const picked = about ?? frame?.frame;
  const middle = picked >= shown.first && picked <= shown.last ? picked : (shown.first + shown.last) / 2;
  const first = Math.max(oldest, Math.min(newest - length + 1, Math.round(middle - length / 2)));
  return { first, last: first + length - 1, show: null };
}
