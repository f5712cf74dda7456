// The run's phase and how far it has come.
"use strict";

const PHASES = {
  scanning: "Scanning",
  paused: "Suspended",
  stopping: "Stopping and saving",
  fitting: "Fitting the final model",
  labelling: "Writing labels",
  complete: "Finished",
  converged: "Finished",
  suspended: "Stopped",
  failed: "Failed",
  gone: "Ended",
};
const ENDINGS = {
  complete: "The scan is complete.",
  converged: "The model had settled.",
  suspended: "It stopped before the last row.",
  failed: "It failed or was interrupted; its terminal says why.",
  gone: "Its process no longer answers; its terminal has the outcome. These are the last figures it sent.",
};
const RATE_SAMPLES = 15;
let recentRows = [];

// Over the last few answers, as the run's own average also counts the time spent suspended.
function recentRate({ phase, time, progress }) {
  if (phase !== "scanning") {
    recentRows = [];
    return null;
  }
  if (progress.rows < recentRows.at(-1)?.rows) recentRows = []; // a further pass has begun
  recentRows = [...recentRows, { time, rows: progress.rows }].slice(-RATE_SAMPLES);
  const [first] = recentRows;
  return time - first.time > 0.5
    ? (progress.rows - first.rows) / (time - first.time)
    : progress.rows_per_second;
}

function drawPhase({ phase, progress, ended, saved_as: savedAs, resume }) {
  const pass = !ended && progress?.pass_number > 1 ? `, pass ${progress.pass_number}` : "";
  setText("phase", PHASES[phase] + pass);
  byId("ending").hidden = !ended;
  if (!ended) return;
  const isSaved = savedAs && phase !== "failed" && phase !== "gone";
  const next = phase === "suspended" ? `To continue: ${resume}` : `The model is in ${savedAs}.`;
  setText("ending", "The run has ended.", ENDINGS[phase], isSaved && next);
}

function drawProgress(status) {
  const { phase, progress, ended } = status;
  const meter = byId("progress");
  if (ended && !meter.hasAttribute("value")) meter.value = 0;
  if (!progress) return;
  const { rows, total_rows: total } = progress;
  const rate = recentRate(status);
  setText("rows", count(rows));
  setText("total", total === null ? "unknown" : count(total));
  setText("rate", rate === null ? "–" : count(rate));
  setText("left", rate && total !== null ? duration((total - rows) / rate) : "–");
  if (phase === "complete") meter.value = 1;
  else if (total) meter.value = rows / total;
  else if (!ended) meter.removeAttribute("value");
}
