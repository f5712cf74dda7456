// Requests to the run's process.
"use strict";

const TOKEN = new URLSearchParams(location.search).get("token");

const address = (path, query = {}) => `${path}?${new URLSearchParams({ token: TOKEN, ...query })}`;

async function ask(path, query, options) {
  // Under the page's own policy, some browsers would send "null" as the Origin.
  const response = await fetch(address(path, query), { referrerPolicy: "same-origin", ...options });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function tell(path, values = {}) {
  const headers = { "Content-Type": "application/json" };
  return ask(path, {}, { method: "POST", headers, body: JSON.stringify(values) });
}
