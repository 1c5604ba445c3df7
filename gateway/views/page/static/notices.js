// What must be seen first: raised alarms, then other problems, then a machine that is quiet.

import { badge, html } from "./dom.js";
import { moment } from "./format.js";

const MAX_LINES = 5;

export function notices({ problems = [], alarms = [], quiet = false }) {
  const raised = alarms.filter(({ state }) => state === "raised");
  // Each raised alarm is also among the problems.
  const others = problems.filter((line) => !raised.some(({ name }) => line.startsWith(`Alarm ${name} `)));
  const alarm = ({ name, text, since }) => [
    badge("down", html("b", {}, `Alarm ${name}`)),
    `: ${text}`,
    since && html("span", { class: "when" }, ` · since ${moment(since)}`),
  ];
  return [
    box("alarm", raised.map(alarm)),
    box("problem", others),
    box("calm", quiet ? ["The machine is quiet: all nodes hear only noise or a little hum."] : []),
  ];
}

function box(kind, lines) {
  const more = lines.length - MAX_LINES;
  const shown = more > 1 ? [...lines.slice(0, MAX_LINES), `And ${more} more: see \`copursuit status\`.`] : lines;
  const paragraphs = shown.map((line) => html("p", {}, line));
  return lines.length > 0 && html("div", { class: `notice ${kind}` }, paragraphs);
}
