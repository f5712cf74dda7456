// The models stored in the run's folder.
"use strict";

function modelLine({ name, source, method, k, rows, status, saved }) {
  const link = element(
    "a",
    { href: address("/report", { name }), target: "_blank", rel: "noreferrer" },
    name,
  );
  return [
    nameCell(k ? link : name),
    textCell(source),
    textCell(method),
    numberCell(k ?? "–"),
    numberCell(count(rows)),
    textCell(status),
    textCell(
      new Date(1000 * saved).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
    ),
  ];
}

async function listModels() {
  try {
    const { models } = await ask("/models");
    const heads = ["Model", "Source", "Method", "k", "Rows", "Status", "Saved"].map((text) =>
      columnHead(text, text === "k" || text === "Rows" ? "number" : ""),
    );
    fillTable("models", models.length ? heads : [], models.map(modelLine));
    setText(
      "models-note",
      models.length ? "Each opens as a report in a new tab." : "There are none yet.",
    );
  } catch (error) {
    setText("models-note", `The models cannot be listed: ${error.message}`);
  }
}

function closeFolder() {
  for (const link of byId("models").querySelectorAll("a")) link.replaceWith(link.textContent);
  setText(
    "models-note",
    "Now that the run has ended, use scalclust show or scalclust report on a model.",
  );
}
