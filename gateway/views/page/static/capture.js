// The spectrum of a stored raw window, under the tones that the nodes found in it.

import { bottomAxis, canvas, extent, leftAxis, legend, line, nodePaints, scale, text, ticks } from "./chart.js";
import { html, svg } from "./dom.js";
import { hzText, moment, rough, whole } from "./format.js";

const DECADES = 5;
const LABEL_PX = 46;

export function captureOptions(host, { captures }) {
  return captures.map(({ capture, utc, frame, reason }) =>
    html("option", { value: capture }, `${moment(utc)} · frame ${whole(frame)}${reason && ` · ${reason}`}`),
  );
}

export function captureChart(host, { run, capture }) {
  if (!capture) return null;
  const nodes = new Map(Object.entries(capture.nodes));
  const spectra = [...nodes.values()];
  const peaks = [...nodes].map(([name, { amplitudes }]) => [name, extent(amplitudes)[1]]);
  const top = Math.log10(extent(peaks.map(([, peak]) => peak))[1] || 1) + 0.2;
  const [low, high] = extent(spectra.flatMap(({ hz }) => extent(hz)));
  const x = scale([low, high > low ? high : low + 1], [72, host.clientWidth - 10]);
  const y = scale([top - DECADES, top], [240, 22]);
  const { paints, entries } = nodePaints(run, Object.fromEntries(peaks));
  const curve = ([name, kind]) => {
    const { hz, amplitudes } = nodes.get(name);
    const points = hz.map((at, row) => [x(at), y(Math.max(y.low, Math.log10(amplitudes[row])))]);
    return svg("polyline", { points: points.join(" "), class: `raw ${kind}` }, svg("title", {}, name));
  };
  let labelled = -Infinity;
  const mark = (hz) => {
    const fits = x(hz) - labelled >= LABEL_PX;
    if (fits) labelled = x(hz);
    return [line(x(hz), y.from, x(hz), y.to - 4, "tone"), fits && text(x(hz), 12, hzText(run, hz), "middle")];
  };
  const found = new Set(spectra.flatMap(({ tones }) => tones.map(({ hz }) => hz)));
  return [
    canvas(
      host.clientWidth,
      y.from + 42,
      "The spectrum of each node’s raw window, under the tones found",
      leftAxis(x, y, "Amplitude", ticks(y, 30, 1), (power) => rough(10 ** power)),
      paints.map(curve),
      [...found].sort((one, other) => one - other).map(mark),
      bottomAxis(x, y.from, "Frequency (Hz)", ticks(x, 55)),
    ),
    legend(...entries, found.size > 0 && ["stroke tone", "Found by the network"]),
  ];
}
