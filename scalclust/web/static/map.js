// The map of the clusters in two dimensions.
"use strict";

// Many colours are hard to tell apart, so every eight clusters get another shape.
const SHAPES = ["circle", "square", "diamond", "triangle-up", "cross"];
const MOST_BOXED_CENTRES = 30;
const PIXELS_PER_LETTER = 8.2;
const AXIS_PIXELS = 60;

function dotTrace(cluster, mostRows, isFaded) {
  return {
    type: "scatter",
    mode: "markers",
    x: cluster.x,
    y: cluster.y,
    customdata: cluster.rows,
    hovertemplate: `Cluster ${cluster.id}: about %{customdata:,} rows<extra></extra>`,
    marker: {
      color: isFaded ? GREY : clusterColour(cluster.id),
      symbol: SHAPES[Math.floor(cluster.id / PALETTE.length) % SHAPES.length],
      size: cluster.rows.map((rows) => 4 + 8 * Math.sqrt(rows / mostRows)),
      opacity: isFaded ? 0.2 : 0.6,
      line: { width: 0 },
    },
  };
}

function centreLabel({ id, centre: [x, y] }, isBoxed) {
  const box = { bgcolor: "#fff", bordercolor: clusterColour(id), borderwidth: 2, borderpad: 2 };
  const plain = { bgcolor: "rgba(255, 255, 255, 0.75)", borderpad: 0 };
  const font = { size: isBoxed ? 12 : 9, weight: 700 };
  return { x, y, text: String(id), font, showarrow: false, ...(isBoxed ? box : plain) };
}

// With whatever lies outside the frame moved to its edge.
function framed(cluster, frame) {
  const [inX, inY] = frame.map(
    (bounds) => (value) => (bounds ? Math.min(Math.max(value, bounds[0]), bounds[1]) : value),
  );
  const [x, y] = cluster.centre;
  return { ...cluster, x: cluster.x.map(inX), y: cluster.y.map(inY), centre: [inX(x), inY(y)] };
}

function setUpMap({ clusters, titles, frame }, profiles) {
  addOptions(
    "highlight",
    clusters.map(({ id }) => [id, menuTitle(profiles.clusters, id)]),
  );
  const mostRows = Math.max(1, ...clusters.flatMap((cluster) => cluster.rows));
  const { clientWidth, clientHeight } = byId("map");
  const [xaxis, yaxis] = [clientWidth, clientHeight].map((pixels, index) =>
    axis(asLabel(shortened(titles[index], Math.floor((pixels - AXIS_PIXELS) / PIXELS_PER_LETTER))), {
      fixedrange: false,
    }),
  );
  // On a touch screen a drag must scroll the page.
  const dragmode = matchMedia("(pointer: fine)").matches && "zoom";
  byId("far-choice").hidden = !frame.some(Boolean);
  drawOnChange(["highlight", "far"], () => {
    const placed = byId("far").checked ? clusters.map((each) => framed(each, frame)) : clusters;
    const chosen = byId("highlight").value;
    const lit = placed.filter(({ id }) => chosen === "" || chosen === String(id));
    const faded = placed.filter((cluster) => !lit.includes(cluster));
    const traces = [
      ...faded.map((cluster) => dotTrace(cluster, mostRows, true)),
      ...lit.map((cluster) => dotTrace(cluster, mostRows, false)),
    ];
    const annotations = lit.map((cluster) =>
      centreLabel(cluster, lit.length <= MOST_BOXED_CENTRES),
    );
    plot("map", traces, { ...structuredClone({ xaxis, yaxis }), annotations, dragmode });
  });
}
