// The look that all charts share, and the one place that calls Plotly.
"use strict";

// Okabe and Ito's colours, with indigo for their black. Colour is never the only cue.
const PALETTE = [
  "#0072b2",
  "#e69f00",
  "#009e73",
  "#cc79a7",
  "#56b4e9",
  "#d55e00",
  "#332288",
  "#f0e442",
];
const [BLUE, ORANGE, GREEN] = PALETTE;
const [INK, GREY, PALE_GREY, GRID] = ["#1c2430", "#b4bcc8", "#cfd5de", "#e8ebf0"];

const CLUSTER_COLOURS = [
  ...PALETTE,
  ...["#882255", "#8c6d31", "#9ccb3b", "#8e5ce6", "#e6194b", "#0b5345", "#5fd9c8", "#ffb3a7"],
];
// Steps of this angle never meet a hue twice, and keep neighbours far apart.
const GOLDEN_ANGLE = 137.508;
const LIGHTNESSES = [34, 52, 70];

function clusterColour(id) {
  const hue = ((id * GOLDEN_ANGLE) % 360).toFixed(1);
  return CLUSTER_COLOURS[id] ?? `hsl(${hue}, 62%, ${LIGHTNESSES[id % LIGHTNESSES.length]}%)`;
}

// Plotly reads tags and entities in its labels, so users' text must pass through here.
const asLabel = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function axis(title, settings = {}) {
  return {
    title: { text: title, standoff: 8 },
    gridcolor: GRID,
    zeroline: false,
    automargin: true,
    fixedrange: true,
    ...settings,
  };
}

// Keeps ticks off the halves when there are only a few whole numbers to show.
const wholeTicks = (values) =>
  Math.max(...values) - Math.min(...values) <= 12 ? { dtick: 1 } : {};

function plot(id, traces, layout) {
  const shared = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    paper_bgcolor: "#fff",
    plot_bgcolor: "#fff",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
  };
  Plotly.react(
    byId(id),
    traces,
    { ...shared, ...layout },
    { displayModeBar: false, responsive: true },
  );
}

function line(x, y, settings = {}) {
  const mode = x.length > 60 ? "lines" : "lines+markers";
  return { type: "scatter", mode, x, y, line: { color: BLUE, width: 2 }, ...settings };
}
