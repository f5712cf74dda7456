// Each cluster's split among the values of a category column.
"use strict";

function shareSeries(levels, clusterCount) {
  const series = levels
    .toSorted((one, other) => other.overall - one.overall)
    .slice(0, PALETTE.length)
    .map((each, place) => ({
      name: each.level,
      colour: PALETTE[place],
      shares: [...each.values, each.overall],
    }));
  const rest = Array.from({ length: clusterCount + 1 }, (_, place) =>
    Math.max(1 - series.reduce((sum, each) => sum + each.shares[place], 0), 0),
  );
  return Math.max(...rest) > 1e-6
    ? [...series, { name: "other values", colour: GREY, shares: rest }]
    : series;
}

function setUpShares({ shown, features }) {
  const levels = features.filter((feature) => feature.kind === "share");
  const columns = [...new Set(levels.map((each) => each.column))];
  addOptions(
    "category",
    columns.map((name, place) => [place, name]),
  );
  const names = [...shown.map(String), "All"];
  byId("shares").style.height = `${60 + names.length * (names.length > 30 ? 16 : 28)}px`;
  drawOnChange(["category"], () => {
    const column = columns[byId("category").value];
    const series = shareSeries(
      levels.filter((each) => each.column === column),
      shown.length,
    );
    const traces = series.map(({ name, colour, shares }) => ({
      type: "bar",
      orientation: "h",
      x: shares,
      y: names,
      text: shares.map((share) => (share >= 0.1 ? asLabel(name) : "")),
      textposition: "inside",
      insidetextanchor: "middle",
      textangle: 0,
      hovertext: shares.map((share) => asLabel(`${shortened(name, 60)}: ${percent(share, 1)}`)),
      hoverinfo: "text",
      marker: { color: colour, line: { color: "#fff", width: 1 } },
    }));
    plot("shares", traces, {
      barmode: "stack",
      uniformtext: { mode: "hide", minsize: 11 },
      xaxis: axis("Share of the cluster's rows", { tickformat: ".0%", range: [0, 1] }),
      yaxis: axis("Cluster", {
        type: "category",
        autorange: "reversed",
        dtick: 1,
        ticklabelstandoff: 6,
      }),
    });
    fillLegend(
      "shares-legend",
      series.map(({ colour, name }) => [colour, name]),
    );
  });
}
