// What the figures come to, in words: the k, the verdict, and whether the clusters have settled.
"use strict";

// In cluster radii. It is the default tolerance of --stop model.
const SETTLED_MOVEMENT = 0.01;
const LINE_MEANINGS = {
  energy:
    "The line is how badly the clusters fit the rows read so far. It goes flat once new rows are like the earlier ones, and climbs or jumps if they differ, as in a table that is stored in order.",
  energy_change:
    "The line is what the latest rows have taught the model. Near zero, more rows like them will not improve it.",
  model_difference:
    "The line is how far the latest rows have moved the clusters. Near zero, more rows like them will not change the answer.",
};

function drawMeaning(history, isOver) {
  const movement = history.model_difference.at(-1) ?? null;
  const outcome = movement < SETTLED_MOVEMENT ? "Settled" : "Still moving";
  const amount = movement < 0.001 ? "under 0.1%" : percent(movement, 1);
  const reading =
    movement === null
      ? "It is too early to tell whether the clusters have settled."
      : `${outcome}: over the last few fills the centres moved by ${amount} of a cluster's radius.`;
  setText("settling", !(isOver && movement === null) && reading);
  setText("line-meaning", LINE_MEANINGS[byId("measure").value]);
}

function drawChoiceSoFar({ ks, leading, model }) {
  const [lowest, highest] = [ks[0], ks.at(-1)];
  setText(
    "choice",
    lowest < highest &&
      `If the scan ended now, it would likely keep k = ${ks[leading]}, of ${lowest} to ${highest}.`,
    ks[model] !== ks[leading] && `The model on show has k = ${ks[model]}.`,
  );
}

function drawOutcome({ k, tried, other_k: others, verdict }) {
  setText("verdict", verdict);
  setText(
    "choice",
    tried.length > 1 && `It kept k = ${k}, of ${tried[0]} to ${tried.at(-1)}.`,
    others.length > 0 && `The next best values are ${others.join(", ")}.`,
  );
}
