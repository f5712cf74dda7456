// The buttons and the form that steer the run, and the downloads.
"use strict";

const settingsForm = byId("settings");
// As the run last told them. A field that differs holds an edit, which is left alone.
let settingsInForce = {};
let repeat = null;

const isEdited = (name) =>
  name in settingsInForce && settingsForm.elements[name].value !== settingsInForce[name];

function drawControls({ phase, ended, settings, repeat: latest }) {
  const canSteer = phase === "scanning" || phase === "paused";
  const focused = document.activeElement;
  byId("suspend").disabled = phase !== "scanning";
  byId("resume").disabled = phase !== "paused";
  byId("stop").disabled = !canSteer;
  // A disabled button would strand the keyboard's focus.
  if (canSteer && focused.disabled) byId(phase === "paused" ? "resume" : "suspend").focus();
  for (const control of settingsForm.elements) control.disabled = !canSteer;
  byId("list-models").disabled = ended;
  if (!settings) return;
  for (const [name, value] of Object.entries(settings)) {
    if (!isEdited(name)) settingsForm.elements[name].value = value;
  }
  settingsInForce = settings;
  repeat = latest;
  setText("command", repeat.command);
  byId("download-config").disabled = byId("download-command").disabled = false;
}

// From the page's own copy, so that it still works when the run has ended.
function download(suffix, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href, download: repeat.name + suffix }).click();
}

async function applySettings(onStatus) {
  const edits = Object.keys(settingsInForce)
    .filter(isEdited)
    .map((name) => [name, settingsForm.elements[name].value]);
  const message = byId("settings-message");
  try {
    const status = await tell("/settings", Object.fromEntries(edits));
    for (const [name] of edits) delete settingsInForce[name];
    onStatus(status);
    Object.assign(message, {
      className: "",
      textContent: edits.length ? "Applied." : "Nothing has changed.",
    });
  } catch (error) {
    Object.assign(message, { className: "error", textContent: error.message });
  }
}

function setUpControls(onStatus) {
  for (const action of ["suspend", "resume", "stop"]) {
    // If this fails the run has ended, which the next poll finds and says.
    byId(action).onclick = () => tell(`/${action}`).then(onStatus, console.warn);
  }
  settingsForm.onsubmit = (event) => {
    event.preventDefault();
    applySettings(onStatus);
  };
  byId("download-config").onclick = () => download(".toml", repeat.config);
  byId("download-command").onclick = () => download(".txt", `${repeat.command}\n`);
}
