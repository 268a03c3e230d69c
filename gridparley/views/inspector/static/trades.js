// The view of trades: the list, and the messages that led to the chosen one.

import {
  $, Refusal, address, ask, count, fill, fresh, go, h, isNews, messageLink, only, pager, query, run, tradeText,
} from "./common.js";
import { Diagram } from "./diagram.js";

const CHOICE = ["agent", "market", "period", "round", "skip"];
let explained = null;
const inMessages = (id) => fresh({ view: "messages", trade: explained, message: id });
const story = new Diagram(
  $("story"), "The messages behind the trade",
  (id, byKey) => byKey || go(inMessages(id)),
  (name) => fresh({ view: "messages", agent: name }));

const span = ({ period, periods }) => (periods > 1 ? `${period}–${period + periods - 1}` : period);
const clock = (time, offset) => time && `${time.slice(0, 10)} ${time.slice(11, 16)}${offset ? time.slice(19) : ""}`;

export async function showTrades(signal) {
  let page;
  try {
    page = await ask("trades", only([...CHOICE, "trade"]), signal);
  } catch (error) {
    if (error instanceof Refusal) {
      showList({ trades: [], before: 0, total: 0 });
      $("explanation").hidden = true;
    }
    throw error;
  }
  const chosen = Number(query().get("trade")) || page.trades[0]?.number;
  showList(page);
  for (const row of $("trade-list").querySelectorAll("tbody tr")) {
    const now = Number(row.dataset.number) === chosen;
    if (now && !row.ariaCurrent) row.scrollIntoView({ block: explained ? "nearest" : "center" });
    row.ariaCurrent = now ? "true" : null;
    row.querySelector("a").tabIndex = now || !row.previousSibling ? 0 : -1;
  }
  $("explanation").hidden = !chosen;
  if (chosen) explain(await ask("trade", fresh({ trade: chosen }), signal));
}

function showList({ trades, before, total, size }) {
  if (!isNews($("trade-list"), [trades, total, only(CHOICE)])) return;
  const has = (key) => trades.some((trade) => trade[key] != null);
  const columns = [
    has("market") && ["market", "Market"], run.periodic && ["period", "Period", true], has("time") && ["time", "Time"],
    !(has("time") && has("zone")) && ["round", "Round", true], has("zone") && ["zone", "Zone"],
    ["buyer", "Buyer"], ["seller", "Seller"],
    ["volume", `Volume (${run.units.volume})`, true],
    ["price", run.units.price ? `Price (${run.units.price})` : "Price", true],
  ].filter(Boolean);
  const cell = (trade, key) => (key === "period" ? span(trade) : key === "time" ? clock(trade.time) : trade[key]);
  const row = (trade) => {
    const href = address({ trade: trade.number });
    const link = h("a", { href, "data-key": trade.number, "aria-label": `Trade ${trade.number}` }, trade.number);
    return h("tr", { "data-number": trade.number, onclick: (event) => event.target === link || go(href) },
      h("td.number", {}, link),
      columns.map(([key, , numeric]) => h(numeric ? "td.number" : "td", {}, cell(trade, key))));
  };
  fill($("trade-list"), trades.length
    ? h(["market", "time", "zone"].some(has) ? "table.labelled" : "table", {},
      h("thead", {}, h("tr", {}, h("th.number", {}, "#"),
        columns.map(([, label, numeric]) => h(numeric ? "th.number" : "th", {}, label)))),
      h("tbody", {}, trades.map(row)))
    : h("p.empty", {}, run.progress.trades ? "No trade passes these filters." : "No trade has been made."));
  const last = before + trades.length;
  const move = (possible, skip) => possible && address({ skip: `${skip}`, trade: null });
  pager($("trade-pager"), total ? `${count(before + 1)}–${count(last)} of ${count(total)} trade${total > 1 ? "s" : ""}` : "0 trades", {
    First: move(before > 0, 0),
    Earlier: move(before > 0, Math.max(0, before - size)),
    Later: move(last < total, last),
    Last: move(last < total, total),
  });
}

function explain(answer) {
  if (!isNews($("explanation"), answer)) return;
  const { trade, causes, rows, whole } = answer;
  const another = explained !== trade.number;
  explained = trade.number;
  const when = `${run.periodic ? `period${trade.periods > 1 ? "s" : ""} ${span(trade)}, ` : ""}round ${trade.round}`;
  const place = [`Trade ${trade.number}`, trade.market, when, clock(trade.time, true), trade.zone && `zone ${trade.zone}`];
  const round = { market: trade.market, period: run.periodic ? trade.period : null, round: trade.round };
  fill($("reasons"),
    h("p.muted", {}, place.filter(Boolean).join(" · "),
      h("a", { href: fresh({ view: "messages", ...round }) }, "All messages of this round")),
    h("h2", {}, tradeText(trade)),
    h("h3", {}, "It rests on"),
    h("div.causes", {}, causes.map((message) => messageLink(message, inMessages(message.id)))),
    h("h3", {}, whole ? "Their conversations" : "The end of their conversations",
      h("a", { href: inMessages(null) }, "Open among the messages")));
  story.show(rows, causes.map((message) => message.id));
  const last = [...$("story").querySelectorAll(".marked")].at(-1);
  if (another && last) story.reveal(last);
}

$("trade-list").onkeydown = (event) => {
  const row = event.target.closest("tr");
  const next = { ArrowDown: row?.nextSibling, ArrowUp: row?.previousSibling }[event.key]?.querySelector("a");
  if (!next) return;
  event.preventDefault();
  next.focus();
  go(next.getAttribute("href"), { replace: true });
};
