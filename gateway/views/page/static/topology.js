// The network as a graph: each node with its health now or, in a past run, its part in the picked frame.

import { canvas, extent, text } from "./chart.js";
import { badge, html, sign, svg } from "./dom.js";

const MAX_LINKS = 1500;
const MAX_LABELS = 24;

export function topology(host, { run, health, frame }) {
  const width = host.clientWidth;
  const height = Math.min(width, 350);
  const labelled = run.nodes.length <= MAX_LABELS;
  const radius = Math.max(2.5, Math.min(13, 260 / run.nodes.length));
  const points = layout(run.nodes, width, height, labelled ? 44 : 14);
  const nodes = new Map(run.nodes.map((node, at) => [node.name, { ...node, ...points[at], ...stateOf(at) }]));

  function stateOf(at) {
    if (health) return { level: health.nodes[at].level, words: health.nodes[at].state };
    return partIn(frame, run.nodes[at].name);
  }

  function link(from, to) {
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    const [x, y] = [to.x - dx * (radius + 3), to.y - dy * (radius + 3)];
    const barb = (side) => `${x - 6 * dx + 2.2 * side * dy} ${y - 6 * dy - 2.2 * side * dx}`;
    const broken = from.level === "down" || to.level === "down";
    const d = `M${from.x + dx * radius} ${from.y + dy * radius}L${x} ${y}`;
    return svg("path", {
      d: broken || !labelled ? d : `${d}L${barb(1)}L${barb(-1)}L${x} ${y}`,
      class: broken ? "link broken" : "link",
    });
  }

  const few = run.nodes.reduce((sum, node) => sum + node.hears.length, 0) <= MAX_LINKS;
  const drawn = [...nodes.values()].map((node) =>
    svg(
      "g",
      { class: `node ${node.level}`, "data-node": node.name },
      svg("title", {}, `${node.name}: ${node.words}. Hears ${node.hears.join(", ") || "nobody"}.`),
      few && node.hears.map((name) => link(nodes.get(name), node)),
      svg("circle", { cx: node.x, cy: node.y, r: radius }),
      radius > 7 && text(node.x, node.y + 4.5, sign(node.level), "sign"),
      labelled && label(node, radius, width, height),
    ),
  );
  const kinds = new Map([...nodes.values()].map((node) => [`${node.level} ${node.words}`, node]));
  return [
    canvas(width, height, "The nodes, and whom each hears", drawn),
    html(
      "p",
      { class: "caption legend" },
      !health && frame && html("span", {}, `In frame ${frame.frame}:`),
      [...kinds.values()].map((node) => badge(node.level, node.words)),
      !few && html("span", {}, "Too many links to draw"),
    ),
  ];
}

/** How a node fared in a frame. */
export function partIn(frame, name) {
  if (!frame) return { level: "unknown", words: "no frame yet" };
  if (!Object.hasOwn(frame.nodes, name)) return { level: "down", words: "no result" };
  const { agrees, stop } = frame.nodes[name];
  if (agrees) return { level: "ok", words: "agrees" };
  if (stop === "no-data" || stop === "no-signal") return { level: "unknown", words: stop.replace("-", " ") };
  return { level: "warning", words: "differs" };
}

/** To scale where the nodes have positions, and otherwise round a circle. */
function layout(nodes, width, height, margin) {
  let points = nodes.map(({ position }) => position && [position[0], -(position[1] ?? 0)]);
  if (!points.every(Boolean)) {
    const angle = (at) => (2 * Math.PI * at) / nodes.length;
    points = nodes.map((_, at) => [Math.sin(angle(at)), -Math.cos(angle(at))]);
  }
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const zoom = Math.min(
    (width - 2 * margin) / (right - left || 1e-9),
    (height - 2 * margin + 10) / (bottom - top || 1e-9),
  );
  return points.map(([x, y]) => ({
    x: width / 2 + zoom * (x - (left + right) / 2),
    y: height / 2 + zoom * (y - (top + bottom) / 2),
  }));
}

function label({ name, x, y }, radius, width, height) {
  const short = name.length > 12 ? `${name.slice(0, 5)}…${name.slice(-6)}` : name;
  const outward = (x - width / 2) * 0.13;
  const half = 3.9 * short.length;
  const inside = Math.max(half, Math.min(width - half, x + outward));
  return text(inside, y > height / 2 + 1 ? y + radius + 15 : y - radius - 7, short, "middle name");
}
