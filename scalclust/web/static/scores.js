// How each number of clusters scored.
"use strict";

// The first of these that a model has is drawn first.
const SCORES = {
  bic: ["BIC", "Lower is better."],
  silhouette: ["Simplified silhouette", "It goes by distances to centres. Higher is better."],
  calinski_harabasz: ["Calinski-Harabasz", "Higher is better."],
  davies_bouldin: ["Davies-Bouldin", "Lower is better."],
  log_likelihood: ["Log-likelihood", "It rises with k; look for where it levels off."],
  sse: ["Squared error", "It falls with k; look for where it levels off."],
};

const scoreNames = (row) => Object.keys(SCORES).filter((name) => name in row);

function setUpScores(scores, k) {
  const names = scoreNames(scores[0]);
  const ks = scores.map((row) => row.k);
  addOptions(
    "score",
    names.map((name) => [name, SCORES[name][0]]),
  );
  drawOnChange(["score"], () => {
    const name = byId("score").value;
    const [title, advice] = SCORES[name];
    const values = scores.map((row) => row[name]);
    const hovertemplate = "%{y:,.4r} at k = %{x}<extra></extra>";
    const marker = { size: 15, symbol: "circle-open", color: ORANGE, line: { width: 3 } };
    const kept = line([k], [values[ks.indexOf(k)]], { marker, hoverinfo: "skip" });
    plot("scores", [line(ks, values, { hovertemplate }), kept], {
      xaxis: axis("Number of clusters, k", wholeTicks(ks)),
      yaxis: axis(title),
    });
    setText("scores-note", advice, `The ring marks k = ${k}, which was kept.`);
  });
}

// Only of the k that was kept, and of those that are good too.
function drawBestScores(scores, k, otherKs) {
  const rows = scores.filter((row) => row.k === k || otherKs.includes(row.k));
  const heads = rows.map((row) => columnHead(`k = ${row.k}${row.k === k ? ", kept" : ""}`, "number"));
  const lines = scoreNames(scores[0]).map((name) => [
    nameCell(SCORES[name][0]),
    ...rows.map((row) => numberCell(figure(row[name]))),
  ]);
  fillTable("best-scores", [columnHead("Score"), ...heads], lines);
}
