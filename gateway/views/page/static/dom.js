// Elements are built, never parsed, so a label or a node's name can only ever be text.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces the element's children. Lists are flattened, and null and false are left out. */
export function fill(element, ...children) {
  const content = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) content.append(child);
  }
  element.replaceChildren(content);
  return element;
}

/** Like `fill`, but elements stay where they can, and so do the reader's selection, focus and press in them. */
export function update(element, ...children) {
  mend(element, fill(document.createDocumentFragment(), children));
}

function mend(old, fresh) {
  const [olds, news] = [[...old.childNodes], [...fresh.childNodes]];
  for (const node of olds.slice(news.length)) node.remove();
  news.forEach((node, at) => {
    const kept = olds[at];
    if (!kept) old.append(node);
    else if (kept.isEqualNode(node)) return;
    else if (kept.nodeName !== node.nodeName || !(node instanceof HTMLElement)) kept.replaceWith(node);
    else {
      for (const name of kept.getAttributeNames()) if (!node.hasAttribute(name)) kept.removeAttribute(name);
      for (const { name, value } of node.attributes) kept.setAttribute(name, value);
      mend(kept, node);
    }
  });
}

export function byId(id) {
  return document.getElementById(id);
}

export function empty(text) {
  return html("p", { class: "empty" }, text);
}

export function caption(...children) {
  return html("p", { class: "caption" }, children);
}

/** `columns` holds [heading, cell of a row, class]. A cell of null is shown as a dash. */
export function table(columns, rows, attributes = (row) => ({ "data-node": row.name })) {
  const heading = ([text, , kind]) => html("th", { class: kind, scope: "col" }, text);
  const cells = (row) => columns.map(([, cell, kind]) => html("td", { class: kind }, cell(row) ?? "–"));
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, columns.map(heading))),
    html(
      "tbody",
      {},
      rows.map((row) => html("tr", attributes(row), cells(row))),
    ),
  );
}

const SIGNS = { ok: "✓", warning: "!", down: "×", unknown: "?" };

/** Each level has a sign as well as a colour. */
export function sign(level) {
  return SIGNS[level];
}

export function badge(level, text) {
  return html("span", { class: `badge ${level}` }, html("i", { "aria-hidden": true }, sign(level)), text);
}
