// A card for each cluster, and the profiled columns that the cards have no room for.
"use strict";

// These numbers of cards fill lines of three. Any other gets lines of four.
const COUNTS_IN_THREES = [1, 2, 3, 5, 6];

function cardHeader({ id, name, size, share }, { weighted, exact_sizes: isExact }) {
  const title = name ? [clusterName(id), ` ${name}`] : [swatch(clusterColour(id)), `Cluster ${id}`];
  const rows = `${count(size)} row${Math.round(size) === 1 ? "" : "s"}`;
  const amount = `${isExact ? "" : "~"}${weighted ? `${figure(size)} by weight` : rows}`;
  const sizes = [element("strong", {}, percent(share, 1)), ` · ${amount}`];
  return element(
    "header",
    {},
    element("h2", {}, ...title),
    element("span", { className: "size" }, ...sizes),
  );
}

function ruleQuality({ precision, recall, exact }) {
  if (precision === null) return "A bound that would point to a few rows is left out.";
  const [pure, covered] = [precision, recall].map((share) => (exact ? "" : "~") + percent(share));
  return `Fits ${covered} of the cluster; ${pure} of matches are in it.`;
}

// A line breaks between conditions, and not within one.
function conditionSpans(conditions) {
  if (!conditions.length) return ["all rows"];
  return conditions.flatMap((text, place) => {
    const bracketed = conditions.length > 1 && text.includes(" or ") ? `(${text})` : text;
    const span = element("span", { className: "condition" }, bracketed);
    return place ? [element("small", {}, " and "), span] : [span];
  });
}

function ruleLines({ rule, is_rule_withheld: isWithheld }, description) {
  const [text, remark] = rule
    ? [conditionSpans(rule.conditions), ruleQuality(rule)]
    : [[description], isWithheld ? "Its rule is withheld, as it would point to a few rows." : ""];
  const lines = [element("div", {}, ...text), element("small", {}, remark)];
  return element("p", { className: "rule" }, ...lines);
}

function cardBody(card, { id, description }) {
  const lines = [
    ...card.traits.map((trait) => traitLine(trait, id)),
    ...card.profiled.map((trait) => traitLine(trait, id, "profiled")),
  ];
  return [ruleLines(card, description), element("div", { className: "traits" }, ...lines)];
}

function drawCards(profiles, cards) {
  const drawn = profiles.clusters.map((cluster) => {
    const card = cards.clusters[profiles.shown.indexOf(cluster.id)];
    const properties = {
      className: card ? "card" : "card withheld",
      style: { borderTopColor: clusterColour(cluster.id) },
    };
    const body = card
      ? cardBody(card, cluster)
      : [element("p", { className: "muted" }, "Too few rows to describe without showing them.")];
    return element("article", properties, cardHeader(cluster, profiles), ...body);
  });
  byId("cards").classList.toggle("fours", !COUNTS_IN_THREES.includes(drawn.length));
  byId("cards").replaceChildren(...drawn);
}

function setUpProfiled({ clusters, shown }, columns) {
  addOptions(
    "profiled-column",
    columns.map((traits, place) => [place, traits.find(Boolean).column]),
  );
  drawOnChange(["profiled-column"], () => {
    const lines = columns[byId("profiled-column").value].map((trait, place) => {
      const id = shown[place];
      return trait && traitLine(trait, id, "", element("div", {}, namedCluster(clusters, id)));
    });
    byId("profiled").replaceChildren(...lines.filter(Boolean));
  });
}
