// Numbers, times and atoms in words.

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const EXACT = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 7 });

export const whole = (value) => WHOLE.format(value);
export const exact = (value) => EXACT.format(value + 0);
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (utc) => utc.slice(11, 19);
export const moment = (utc) => `${utc.slice(0, 10)} ${clock(utc)}`;

/** Only all is 100%. */
export function percent(share) {
  return `${share < 1 ? Math.min(99, Math.round(100 * share)) : Math.round(100 * share)}%`;
}

export function rough(value) {
  return value && (value < 0.01 || value >= 1e6) ? value.toExponential(1) : THREE_DIGITS.format(value);
}

/** To about a tenth of `step`, and without trailing zeros. */
function rounded(value, step) {
  return Number(value.toFixed(Math.min(20, Math.max(1, Math.ceil(1 - Math.log10(step))))));
}

export function bytes(count) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, count)) / 3));
  return `${rough(count / 1000 ** power)} ${["B", "kB", "MB", "GB"][power]}`;
}

export function lasting(seconds) {
  const units = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${rough(seconds / size)} ${unit}`;
}

export function ago(seconds) {
  return `${lasting(Math.floor(seconds)).replace(/\.\d+/, "")} ago`;
}

/** To a tenth of a bin, or to `finer` digits more. */
export function hzText(run, hz, finer = 0) {
  const digits = Math.min(9, Math.max(0, Math.ceil(1 + Math.log10(run.window_s)) + finer));
  return (Number(hz.toFixed(digits)) + 0).toFixed(digits);
}

/** Where an atom lies on an axis: at its frequency or, in a basis without any, at its index. */
export function placeOf(run, atom) {
  return (run.negative_hz && 2 * atom >= run.atoms ? atom - run.atoms : atom) * (run.hz_per_atom ?? 1);
}

export function placeTitle(run) {
  return run.hz_per_atom ? "Frequency (Hz)" : "Atom (index)";
}

export function atomsText(run, atoms) {
  if (!atoms.length) return "nothing";
  if (!run.hz_per_atom) return `${atoms.length === 1 ? "atom" : "atoms"} ${atoms.join(", ")}`;
  const places = atoms.map((atom) => placeOf(run, atom)).sort((a, b) => a - b);
  return `${places.map((hz) => rounded(hz, run.hz_per_atom)).join(", ")} Hz`;
}

/** A tone's frequency and its error, both to the first digit of the error, or the second after a 1. */
export function toneDigits({ hz, hz_error }) {
  const digits = Math.min(9, Math.max(0, -Math.floor(Math.log10(hz_error / 2))));
  return [hz, hz_error].map((value) => (Number(value.toFixed(digits)) + 0).toFixed(digits));
}

/** What a node found. Off the grid that is its tones, of which its atoms are only a rounding. */
export function foundText(run, { support, tones }) {
  if (!run.off_grid || !tones.length) return atomsText(run, support);
  return `${tones.map((tone) => toneDigits(tone).join("\u00a0±\u00a0")).join(", ")} Hz`;
}

/** An unpaced run, such as a recording's, has no clock but the signal's own. */
export function timeOf(run, frame, utc) {
  return run.period_s ? moment(utc) : `${rounded(frame * run.window_s, run.window_s)} s`;
}
