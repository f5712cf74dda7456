// A model's energy or movement, fill by fill.
"use strict";

const ENERGY_NOTES = {
  kmeans:
    "Energy is the mean squared distance from a row to its centre, over the rows read so far.",
  em: "Energy is minus the mean log-likelihood of the rows read so far.",
};
const CHANGE_NOTES = {
  energy_change: "How much better the model fits the rows than the model of a few fills before.",
  model_difference: "How far the centres moved in the last few fills, in cluster radii.",
};

function drawConvergence(history, algorithm, remark) {
  const { value: measure, selectedOptions } = byId("measure");
  const trace = line(history.fill, history[measure], {
    customdata: history.rows,
    hovertemplate: "%{y:.4g} at fill %{x}, %{customdata:,} rows<extra></extra>",
  });
  plot("convergence", [trace], {
    xaxis: axis("Fill of the buffer", wholeTicks(history.fill)),
    yaxis: axis(selectedOptions[0].text, measure === "energy" ? {} : { rangemode: "tozero" }),
  });
  setText("convergence-note", CHANGE_NOTES[measure] ?? ENERGY_NOTES[algorithm], remark);
}
