// The charts of the last fill: measures by cluster, the buffer and its subclusters.
"use strict";

const BUFFER_PARTS = [
  ["retained", "Retained rows (RS)", BLUE],
  ["compressed", "Compressed subclusters (CS)", ORANGE],
  ["discarded", "Discard summaries (DS)", GREEN],
];

function drawBars(bars) {
  const { value: measure, selectedOptions } = byId("bar-measure");
  const trace = {
    type: "bar",
    x: bars.ids,
    y: bars[measure],
    marker: { color: bars.ids.map(clusterColour) },
    hovertemplate: "Cluster %{x}: %{y:,.4r}<extra></extra>",
  };
  plot("bars", [trace], {
    xaxis: axis("Cluster", wholeTicks(bars.ids)),
    yaxis: axis(selectedOptions[0].text),
  });
  setText(
    "bars-note",
    measure === "weight"
      ? "A cluster's weight is its rows, or the sum of their weights."
      : `The ${measure} over the columns of the variance inside the cluster, in scaled units.`,
  );
}

// Edges are powers of ten. The axis is linear in them, since bars on a log axis are uneven.
function drawHistogram(id, { edges, counts }, title) {
  const valueAt = (power) => figure(Number((10 ** power).toPrecision(2)));
  const trace = {
    type: "bar",
    x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    y: counts,
    marker: { color: ORANGE },
    hovertext: counts.map((each, bin) => `${count(each)} up to ${valueAt(edges[bin + 1])}`),
    hoverinfo: "text",
  };
  const tickvals = edges.filter((_, place) => place % 5 === 0);
  plot(id, [trace], {
    bargap: 0.08,
    xaxis: axis(title, { tickvals, ticktext: tickvals.map(valueAt) }),
    yaxis: axis("Subclusters"),
  });
}

function drawBuffer({ usage, subclusters, sizes, variances }) {
  byId("buffer").replaceChildren(
    ...BUFFER_PARTS.filter(([part]) => usage[part]).map(([part, , background]) =>
      element("span", { style: { background, width: `${(100 * usage[part]) / usage.capacity}%` } }),
    ),
  );
  const free = BUFFER_PARTS.reduce((left, [part]) => left - usage[part], usage.capacity);
  fillLegend("buffer-legend", [
    ...BUFFER_PARTS.map(([part, name, colour]) => [colour, `${name}: ${count(usage[part])}`]),
    [GRID, `Free for the next fill: ${count(free)} of ${count(usage.capacity)} rows`],
  ]);
  setText(
    "subclusters",
    `${count(subclusters)} subclusters.`,
    subclusters &&
      `The median size is ${figure(sizes.median)} and the median variance ${figure(variances.median)}.`,
  );
  drawHistogram("subcluster-sizes", sizes, "Size (log scale)");
  drawHistogram("subcluster-variances", variances, "Mean scaled variance (log scale)");
}
