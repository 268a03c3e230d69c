// The view of the platform: hosts, their containers and agents, and the buttons that steer a run.

import { $, Refusal, agentPage, ask, count, fill, fresh, h, isNews, milliseconds, run, state } from "./common.js";

const NAMED = 40; // agents under one container
const KEY = "secret";
let status = null;
let census = { agents: [], containers: [], due: 0 };
let pending = null; // the act that is under way

/** A link brings the secret in its fragment, which no server sees. It leaves the address at once. */
function takeSecret() {
  const secret = new URLSearchParams(location.hash.slice(1)).get(KEY);
  if (!secret) return;
  sessionStorage.setItem(KEY, secret);
  history.replaceState(null, "", location.pathname + location.search);
}

const isLive = () => ["running", "paused"].includes(status.state);
const maySteer = () => isLive() && Boolean(sessionStorage.getItem(KEY));

async function steer(act, details = {}) {
  const mine = (pending = { act });
  $("steering-note").textContent = "";
  showControls();
  try {
    const body = JSON.stringify({ act, ...details, secret: sessionStorage.getItem(KEY) });
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("api/control", { method: "POST", headers, body, referrerPolicy: "same-origin" });
    if (response.status === 403) sessionStorage.removeItem(KEY);
    const answer = await response.json();
    if (answer.error) throw new Refusal(answer.error);
    status = answer;
  } catch (error) {
    $("steering-note").textContent = error instanceof Refusal ? error.message : "The inspector does not answer.";
  }
  if (pending === mine) pending = null;
  draw();
}

function standing() {
  if (!status.period) return status.state === "finished" ? "" : "before the first round";
  const where = `${run.periodic ? `period ${count(status.period)}, ` : ""}round ${count(status.round)}`;
  return `${["running", "interrupted"].includes(status.state) ? "in" : "after"} ${where}`;
}

function showControls() {
  const paused = status.state === "paused";
  // While an act waits for its round to end, the operator can still think better of it.
  const possible = { pause: !paused && !pending, step: paused && !pending, continue: paused || pending, stop: true };
  for (const button of $("steering").querySelectorAll("button[value]")) {
    const on = maySteer() && possible[button.value] && pending?.act !== button.value;
    button.ariaDisabled = on ? null : "true"; // unlike `disabled`, it keeps the keyboard's focus
  }
  const waits = { pause: "Pausing once this round ends…", step: "Running one round…", move: "Moving…", stop: "Stopping…" };
  const hint = status.state === "interrupted" ? "gridparley resume finishes it." : waits[pending?.act];
  if (isNews($("standing"), [status.state, standing(), hint])) {
    fill($("standing"), state(status.state), h("b", {}, standing()), hint && h("span.muted", {}, hint));
  }
  $("buttons").hidden = !isLive();
  $("secret-form").hidden = !isLive() || maySteer();
}

function agentChips(container) {
  const own = census.agents.filter((agent) => agent.container === container);
  const troubled = (agent) => ["absent", "silent"].includes(agent.state);
  const first = [...own.filter(troubled), ...own.filter((agent) => !troubled(agent))].slice(0, NAMED);
  const chip = (agent) => h("a.member", {
    href: agentPage(agent), "data-state": agent.state, "data-key": `agent ${agent.name}`,
    title: `${agent.role}, ${agent.state}: sent ${count(agent.sent)}, received ${count(agent.received)}`,
  }, troubled(agent) ? `${agent.name} (${agent.state})` : agent.name);
  return [first.map(chip), own.length > NAMED && h("a", { href: fresh({ view: "agents" }) }, `and ${count(own.length - NAMED)} more`)];
}

function mover(row) {
  const hosts = status.hosts.filter((host) => host !== row.host);
  if (!maySteer() || !hosts.length) return null;
  const to = h("select", { "aria-label": `Where to move ${row.name}` }, hosts.map((host) => h("option", {}, host)));
  const onclick = () => steer("move", { container: row.name, to: to.value });
  return [to, h("button", { onclick, "aria-label": `Move ${row.name}`, "data-key": `move ${row.name}` }, "Move")];
}

/** The figures change every second. The rest is made anew only when it must, so a menu stays open. */
function showHosts() {
  const known = new Set(status.containers.map((row) => row.name));
  const outside = census.containers.filter((row) => !known.has(row.name)).map((row) => ({ ...row, host: "outside" }));
  const rows = [...status.containers, ...outside]
    .map((row) => ({ ...row, host: !row.host || row.host === status.here ? "here" : row.host }));
  const hosts = [...new Set([...rows.map((row) => row.host), ...status.hosts])];
  if (isNews($("hosts"), [rows.map((row) => [row.name, row.host]), hosts, maySteer()])) {
    const card = (row) => h("article.container", { "data-container": row.name, "aria-label": `Container ${row.name}` },
      h("header", {}, h("h4", {}, row.name), h("span.health"), h("span.mover", {}, known.has(row.name) && mover(row))),
      h("dl.figures"), h("div.members"));
    fill($("hosts"), hosts.map((host) => {
      const own = rows.filter((row) => row.host === host);
      const title = { here: `${status.here} (here)`, outside: "Outside agents" }[host] ?? host;
      return h("section.card.host", { "aria-label": `Host ${host}` },
        h("div.card-head", {}, h("h3", {}, title),
          h("span.muted", {}, `${own.length || "no"} container${own.length === 1 ? "" : "s"}`)),
        h("div.containers", {}, own.map(card)));
    }));
  }
  for (const card of $("hosts").querySelectorAll(".container")) {
    showContainer(card, rows.find((row) => row.name === card.dataset.container));
  }
}

function showContainer(card, row) {
  const counted = census.containers.find((other) => other.name === row.name) ?? {};
  const figure = (value, format = count) => (value == null ? "–" : format(value));
  const live = {
    "Messages a second": figure(row.messages_per_s, (rate) => count(Math.round(rate))),
    "Round trip (ms)": figure(row.round_trip_ms, milliseconds),
  };
  const figures = {
    Agents: count(row.agents), Restarts: figure(row.restarts), ...(isLive() && live), Sent: figure(counted.sent),
    "Thinking (ms)": figure(counted.median_ms, milliseconds), "Waiting (ms)": figure(counted.waiting_ms, milliseconds),
  };
  const health = status.state === "finished" ? counted.state ?? "finished" : row.state;
  if (isNews(card, [health, figures])) {
    fill(card.querySelector(".health"), state(health));
    fill(card.querySelector("dl"), Object.entries(figures).map(([label, value]) =>
      h("div", {}, h("dt", {}, label), h("dd", {}, value))));
  }
  const members = card.querySelector(".members");
  if (isNews(members, census.due)) fill(members, ...agentChips(row.name));
}

function showActs(acts) {
  $("acts").hidden = !acts.length;
  if (!isNews($("acts"), acts)) return;
  const time = (at) => new Date(at * 1000).toISOString().slice(0, 19).replace("T", " ");
  fill($("act-table"), h("table", {},
    h("thead", {}, h("tr", {}, ["Time (UTC)", "Where the market stood", "Act", "What happened"].map((label) => h("th", {}, label)))),
    h("tbody", {}, acts.toReversed().map((act) => h("tr", {},
      h("td", {}, time(act.at)),
      h("td", {}, h("a", { href: fresh({ view: "messages", from: Math.max(1, act.before - 10) }) }, act.when)),
      h("td", {}, act.act), h("td", {}, act.text))))));
}

function draw() {
  showControls();
  showHosts();
}

export async function showPlatform(signal) {
  status = await ask("status", "", signal);
  draw();
  showActs((await ask("acts", "", signal)).acts);
  if (isLive() && Date.now() < census.due) return;
  // Counting reads every message, so a large live run is counted seldom.
  const began = Date.now();
  census = { ...(await ask("agents", "", signal)), due: Date.now() + 4 * (Date.now() - began) };
  draw();
}

$("buttons").onclick = ({ target: button }) => {
  if (!button.value || button.ariaDisabled) return;
  if (button.value === "stop") $("stopping").showModal();
  else steer(button.value);
};
$("stop-now").onclick = () => {
  $("stopping").close();
  steer("stop");
};
$("stop-not").onclick = () => $("stopping").close();
$("secret-form").onsubmit = (event) => {
  event.preventDefault();
  const secret = $("secret").value.trim().replace(/^.*#secret=/, ""); // the whole link will do
  if (secret) sessionStorage.setItem(KEY, secret);
  $("secret").value = $("steering-note").textContent = "";
  draw();
};
addEventListener("hashchange", () => {
  takeSecret();
  if (status) draw();
});
takeSecret();
