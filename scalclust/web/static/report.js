// Fills in those parts of the report that the template found something to show in.
"use strict";

const report = JSON.parse(byId("data").textContent);

drawCards(report.profiles, report.cards);
if (byId("profiled")) setUpProfiled(report.profiles, report.cards.profiled);
drawSizes(report.profiles);
if (byId("heat")) drawHeatMap(report.profiles);
if (byId("comparison")) setUpComparison(report.profiles);
if (byId("map")) setUpMap(report.map, report.profiles);
if (byId("shares")) setUpShares(report.profiles);
if (byId("scores")) setUpScores(report.scores, report.k);
if (byId("best-scores")) drawBestScores(report.scores, report.k, report.other_k);
if (byId("convergence")) {
  const remark = `This is the model with k = ${report.convergence.k} that followed the scan.`;
  drawOnChange(["measure"], () => drawConvergence(report.convergence, report.algorithm, remark));
}
