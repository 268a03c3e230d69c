// The view of one agent: its bids and why any lost, its position, its trades and its messages.

import { $, Refusal, address, ask, count, fill, fresh, go, h, isNews, only, query, run, tradeText } from "./common.js";
import { Diagram } from "./diagram.js";
import { loadPlotly, paint, resize } from "./painting.js";

const CHOICE = ["agent", "market", "period", "round"];
const TRADES_SHOWN = 12;
const ROWS_SHOWN = 40;
const inView = (view, more = {}) => address({ view, ...more }, only(CHOICE));
const diagram = new Diagram(
  $("own-messages"), "The agent's messages",
  (id, byKey) => byKey || go(inView("messages", { message: id })),
  (name) => fresh({ view: "messages", agent: name }));
let drawn = { due: 0 };

function showHead(agent) {
  const { role, container } = run.agents.find(({ name }) => name === agent) ?? {};
  fill($("agent-head"), h("h2", {}, agent), role && h("span.muted", {}, `${role}, in ${container}`),
    role && h("a", { href: fresh({ view: "statements", agent }) }, "Statement"));
}

function showTrades({ trades, total }) {
  const when = (trade) => [trade.market, run.periodic && `period ${trade.period}`, `round ${trade.round}`].filter(Boolean).join(", ");
  fill($("own-trades"), h("div.card-head", {}, h("h3", {}, "Its trades"),
    total > 0 ? h("a", { href: inView("trades") }, `Open ${total > 1 ? `all ${count(total)}` : "it"}`) : h("span.muted", {}, "None")),
  h("table", {}, h("tbody", {}, trades.slice(0, TRADES_SHOWN).map((trade) => h("tr", {},
    h("td", {}, h("a", { href: inView("trades", { trade: trade.number }) }, `Trade ${trade.number}`)),
    h("td", {}, when(trade)), h("td", {}, tradeText(trade)))))));
}

export async function showAgent(signal) {
  const agent = query().get("agent") ?? run.agents.find(({ role }) => role !== "official").name;
  const [choice, progress] = [address({ agent }, only(CHOICE)), JSON.stringify(run.progress)];
  const resting = run.progress.state === "running" && Date.now() < drawn.due;
  if (choice === drawn.choice && (progress === drawn.progress || resting)) return resize($("agent"));
  if (agent !== drawn.agent) for (const part of ["account", "bids", "position"]) await paint($(part), "", signal);
  const [began, sameAccount] = [Date.now(), agent === drawn.agent && progress === drawn.progress];
  drawn = { agent };
  showHead(agent);
  loadPlotly();
  const bids = ask("bids", choice, signal).then(({ html }) => paint($("bids"), html, signal));
  const account = sameAccount || ask("account", fresh({ agent }), signal).then(({ totals, position }) =>
    Promise.all([paint($("account"), totals, signal), paint($("position"), position, signal)]));
  try {
    await Promise.all([bids, account]);
  } catch (error) {
    if (error instanceof Refusal) await paint($("bids"), "", signal);
    throw error;
  }
  const start = query().has("round") || query().has("period") ? null : run.progress.opening;
  const [trades, { rows }] = await Promise.all([
    ask("trades", choice, signal), ask("messages", address({ from: start }, choice), signal)]);
  showTrades(trades);
  if (isNews($("own-messages"), rows)) diagram.show(rows.slice(0, ROWS_SHOWN));
  $("all-messages").href = inView("messages", { agent });
  drawn = { agent, choice, progress, due: Date.now() + 4 * (Date.now() - began) };
}
