// The view of agents and their containers.

import { $, agentPage, ask, count, fill, fresh, h, isNews, milliseconds, state } from "./common.js";

const SHOWN = 300;
let census = null;
const order = { key: null, falling: false };

const number = (key, label, format = count) =>
  ({ key, label, numeric: true, cell: (row) => (row[key] == null ? "–" : format(row[key], row)) });
const text = (key, label, cell = (row) => row[key] ?? "–") => ({ key, label, cell });
const condition = text("state", "State", (row) => state(row.state));
const messagesOf = (agent, more) => fresh({ view: "messages", agent: agent.name, ...more });
const trouble = (key, label) => ({
  ...number(key, label),
  cell: (agent) => (agent[key] ? h("a", { href: messagesOf(agent, { trouble: 1 }) }, count(agent[key])) : "0"),
});

function absence({ period, round, reason, returned }) {
  const back = returned ? `; back in period ${returned.period}, round ${returned.round}` : "";
  return h("div", {}, `From period ${period}, round ${round}: ${reason}${back}`);
}

const CONTAINERS = [
  text("name", "Container", (row) => h("b", {}, row.name)), text("host", "Host"), number("pid", "Process", String),
  condition, number("agents", "Agents"), number("sent", "Sent"), number("received", "Received"),
  number("median_ms", "Thinking (ms)", milliseconds), number("waiting_ms", "Waiting (ms)", milliseconds),
  number("restarts", "Restarts"), number("links_lost", "Links lost"),
];
const AGENTS = [
  text("name", "Agent", (agent) => h("a", { href: agentPage(agent), "data-key": `agent ${agent.name}` }, agent.name)),
  text("role", "Role"), text("container", "Container"), condition,
  number("sent", "Sent", (sent, agent) => h("a", { href: messagesOf(agent) }, count(sent))),
  number("received", "Received"), trouble("refused", "Refused"), trouble("retries", "Retries"),
  number("median_ms", "Thinking (ms)", milliseconds), number("slowest_ms", "Slowest (ms)", milliseconds),
  number("waiting_ms", "Waiting (ms)", milliseconds),
  text("absences", "Absences", (agent) => (agent.absences.length ? agent.absences.map(absence) : "–")),
];

function table(columns, rows, heading = (column) => column.label) {
  const sorted = (column) => columns === AGENTS && order.key === column.key && (order.falling ? "descending" : "ascending");
  return h("table", {},
    h("thead", {}, h("tr", {}, columns.map((column) =>
      h(column.numeric ? "th.number" : "th", { "aria-sort": sorted(column) }, heading(column))))),
    h("tbody", {}, rows.map((row) =>
      h("tr", {}, columns.map((column) => h(column.numeric ? "td.number" : "td", {}, column.cell(row)))))));
}

function sortButton({ key, label, numeric }) {
  const onclick = () => {
    Object.assign(order, { key, falling: order.key === key ? !order.falling : numeric || key === "absences" });
    listAgents();
  };
  return h("button.sort", { onclick, "data-key": key }, label);
}

function listAgents() {
  const wanted = $("agent-search").value.trim().toLowerCase();
  const agents = census.agents.filter((agent) =>
    [agent.name, agent.role, agent.container, agent.state].some((word) => word.toLowerCase().includes(wanted)));
  if (order.key) {
    const value = (agent) => (order.key === "absences" ? agent.absences.length : agent[order.key] ?? -1);
    const names = new Intl.Collator("en", { numeric: true });
    const compare = (a, b) => (typeof a === "string" ? names.compare(a, b) : a - b);
    agents.sort((a, b) => compare(value(a), value(b)) * (order.falling ? -1 : 1));
  }
  fill($("agent-table"), table(AGENTS, agents.slice(0, SHOWN), sortButton));
  const cut = agents.length > SHOWN ? `The first ${SHOWN} of ${count(agents.length)}; sort or search for the rest. ` : "";
  $("agent-note").textContent = `${cut}Thinking is the agent's own time in a round: the median of its latest rounds. ` + (census.timed
    ? "Waiting is the rest of a round trip, spent travelling or queueing behind other agents. Where the two cannot be told apart, as for an outside agent, all of it counts as thinking."
    : "The local engine has no network, so it shows no waiting.");
}

export async function showAgents(signal) {
  census = await ask("agents", "", signal);
  if (!isNews($("agents"), census)) return;
  fill($("container-table"), table(CONTAINERS, census.containers));
  listAgents();
}

$("agent-search").oninput = () => census && listAgents();
