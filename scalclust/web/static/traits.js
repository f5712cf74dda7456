// One column in one cluster beside all rows: a histogram, or the rate of one value.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const LONGEST_VALUE = 40;
// Missing values are mentioned from this share up.
const NOTABLE_MISSING = 0.1;
// Of a bin's width, on either side of the cluster's bar, where the grey shows.
const BAR_INSET = 0.2;

function svgElement(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function barsPath(shares, tallest, inset, fill) {
  const steps = shares.map(
    (share, bin) => `M${bin + inset} 1v${-share / tallest}h${1 - 2 * inset}V1z`,
  );
  return svgElement("path", { d: steps.join(""), fill });
}

function traitHistogram({ bars, overall_bars: overall, ticks }, colour) {
  const tallest = Math.max(...bars, ...overall);
  const drawing = svgElement(
    "svg",
    { viewBox: `0 0 ${bars.length} 1`, preserveAspectRatio: "none" },
    barsPath(overall, tallest, 0, PALE_GREY),
    barsPath(bars, tallest, BAR_INSET, colour),
  );
  const labels = ticks.map(([place, text]) =>
    element("span", { style: { left: `${100 * place}%` } }, text),
  );
  const axisLine = element("div", { className: "ticks" }, ...labels);
  return element("div", { ariaHidden: "true" }, drawing, axisLine);
}

function traitRates(trait, colour) {
  const bars = [bar(trait.share, colour), bar(trait.overall_share, PALE_GREY)];
  return element("div", { className: "rates" }, ...bars);
}

function traitTitle({ column, value, word }) {
  if (value !== undefined) return `${column} is ${shortened(value, LONGEST_VALUE)}`;
  return word ? `${word} ${column}` : column;
}

function traitFigures({ share, overall_share: overall, typical, missing }) {
  const aside = (text) => element("small", { className: "aside" }, text);
  if (share !== undefined) return [`${percent(share, 1)} `, aside(`(all: ${percent(overall, 1)})`)];
  return [
    ...(typical ? [`${typical.measure} ${typical.own} `, aside(`(all: ${typical.all})`), " "] : []),
    ...(missing >= NOTABLE_MISSING ? [aside(`${percent(missing)} missing`)] : []),
  ];
}

function traitLine(trait, id, className = "", ...before) {
  const tag = trait.is_notable || className ? "strong" : "span";
  const title = element("div", {}, ...before, element(tag, {}, traitTitle(trait)));
  const words = element("div", {}, title, ...traitFigures(trait));
  const draw = trait.bars ? traitHistogram : traitRates;
  return element("div", { className: `trait ${className}` }, words, draw(trait, clusterColour(id)));
}
