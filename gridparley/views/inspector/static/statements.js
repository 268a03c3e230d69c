// The view of statements: what each agent earned, and the chosen one's lines.

import { $, Refusal, address, ask, count, fill, fresh, go, h, isNews, query, run } from "./common.js";
import { paint, resize } from "./painting.js";

const SHOWN = 300;
const order = { key: null, falling: false };
const names = new Intl.Collator("en", { numeric: true });
let listing = null;
let drawn = { progress: null, due: 0, agent: null };

const figure = (value) => value?.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 6 : 2 }) ?? "–";
const chosen = () => query().get("agent") ?? listing.agents[0].agent;

export async function showStatements(signal) {
  const progress = JSON.stringify(run.progress);
  const resting = run.progress.state === "running" && Date.now() < drawn.due;
  const stale = progress !== drawn.progress && !resting;
  const began = Date.now();
  if (stale) {
    if (!listing) $("earners").replaceChildren(h("p.empty", {}, "Summing the trades…"));
    listing = await ask("statements", "", signal);
    if (isNews($("earners"), listing)) list();
  }
  const agent = chosen();
  mark();
  if (!stale && agent === drawn.agent) return resize($("statement"));
  drawn.agent = null;
  const { html } = await ask("statement", fresh({ agent }), signal).catch((error) => {
    if (error instanceof Refusal) $("statement").replaceChildren();
    throw error;
  });
  await paint($("statement"), html, signal);
  // A large live run is summed seldom, so that the market keeps most of the processor.
  drawn = stale ? { progress, agent, due: Date.now() + 4 * (Date.now() - began) } : { ...drawn, agent };
}

function heading(key, label, numeric) {
  const onclick = () => {
    Object.assign(order, { key, falling: order.key === key ? !order.falling : numeric });
    list();
  };
  const sorted = order.key === key && (order.falling ? "descending" : "ascending");
  return h(numeric ? "th.number" : "th", { "aria-sort": sorted }, h("button.sort", { onclick, "data-key": key }, label));
}

function list() {
  const wanted = $("earner-search").value.trim().toLowerCase();
  const agents = listing.agents.filter(({ agent, role }) => `${agent}\n${role}`.toLowerCase().includes(wanted));
  if (order.key) {
    const compare = (a, b) => (typeof a === "string" ? names.compare(a, b) : a - b) * (order.falling ? -1 : 1);
    const unknown = (agent) => agent[order.key] == null; // last, whichever way it is sorted
    agents.sort((a, b) => unknown(a) - unknown(b) || compare(a[order.key], b[order.key]));
  }
  const figures = Object.entries(listing.labels);
  const row = (agent) => {
    const href = address({ agent: agent.agent });
    const link = h("a", { href, "data-key": `agent ${agent.agent}` }, agent.agent);
    return h("tr", { "data-agent": agent.agent, onclick: (event) => event.target === link || go(href) },
      h("td", {}, link), h("td", {}, agent.role), figures.map(([key]) => h("td.number", {}, figure(agent[key]))));
  };
  fill($("earners"), h("table", {},
    h("thead", {}, h("tr", {}, heading("agent", "Agent", false), heading("role", "Role", false),
      figures.map(([key, label]) => heading(key, label, true)))),
    h("tbody", {}, agents.slice(0, SHOWN).map(row))));
  const all = `${count(agents.length)} of ${count(listing.agents.length)}`;
  $("earner-note").textContent = agents.length > SHOWN ? `The first ${SHOWN} of ${count(agents.length)}; sort or search` : all;
  mark();
}

function mark() {
  for (const row of $("earners").querySelectorAll("tbody tr")) {
    const now = row.dataset.agent === chosen();
    if (now && !row.ariaCurrent && query().has("agent")) row.scrollIntoView({ block: "nearest" });
    row.ariaCurrent = now ? "true" : null;
  }
}

$("earner-search").oninput = () => listing && list();
