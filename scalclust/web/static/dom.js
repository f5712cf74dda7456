// Building elements. Strings only ever become text nodes, so no name can turn into markup.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const { style, ...others } = properties;
  const node = Object.assign(document.createElement(tag), others);
  Object.assign(node.style, style);
  node.append(...children);
  return node;
}

const textCell = (...content) => element("td", {}, ...content);
const numberCell = (...content) => element("td", { className: "number" }, ...content);
const nameCell = (...content) => element("th", { scope: "row", className: "name" }, ...content);
const columnHead = (content, className = "") => element("th", { scope: "col", className }, content);

function fillTable(id, heads, lines) {
  byId(id).replaceChildren(
    element("thead", {}, element("tr", {}, ...heads)),
    element("tbody", {}, ...lines.map((cells) => element("tr", {}, ...cells))),
  );
}

function addOptions(id, pairs) {
  byId(id).append(...pairs.map(([value, text]) => new Option(text, value)));
}

function setText(id, ...sentences) {
  const text = sentences.filter(Boolean).join(" ");
  // Writing the same text again would drop a selection, and a screen reader would repeat it.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const swatch = (background) => element("span", { className: "swatch", style: { background } });

function bar(share, background) {
  const style = { width: `${100 * share}%`, background };
  return element("span", { className: "track" }, element("span", { style }));
}

function fillLegend(id, entries) {
  byId(id).replaceChildren(
    ...entries.map(([colour, text]) => element("li", {}, swatch(colour), text)),
  );
}

// Draws now, and again whenever one of the controls changes.
function drawOnChange(ids, draw) {
  for (const id of ids) byId(id).addEventListener("change", draw);
  draw();
}
