// Shows the view that the address names, and keeps up with a live run.

import { showAgent } from "./agent.js";
import { showAgents } from "./agents.js";
import { $, Refusal, ask, count, fill, go, isNews, query, run, state } from "./common.js";
import { setUpFilters, showFilters } from "./filters.js";
import { showMarket } from "./market.js";
import { showMessages } from "./messages.js";
import { showPlatform } from "./platform.js";
import { showStatements } from "./statements.js";
import { showTrades } from "./trades.js";

const POLL_MS = 700;
const VIEWS = new Map(Object.entries({
  messages: showMessages, trades: showTrades, statements: showStatements, market: showMarket, agents: showAgents,
  agent: showAgent, platform: showPlatform,
}));
let current = null; // aborts the requests of the view being loaded

function complain(error) {
  const lost = "The inspector does not answer. Has it been stopped?";
  $("error").textContent = !error ? "" : error instanceof Refusal ? error.message : lost;
  $("error").hidden = !error;
  if (error && !(error instanceof Refusal) && !/fetch|load/i.test(error.message)) throw error;
}

async function show() {
  const view = VIEWS.has(query().get("view")) ? query().get("view") : "messages";
  for (const tab of document.querySelectorAll("nav a")) {
    const chosen = tab.dataset.view === view;
    $(tab.dataset.view).hidden = !chosen;
    tab.ariaCurrent = chosen ? "page" : null;
    if (chosen) tab.href = `?${query()}`; // so that coming back finds it as it was left
  }
  showFilters(view);
  current?.abort();
  const mine = (current = new AbortController());
  document.body.ariaBusy = "true";
  try {
    await VIEWS.get(view)(mine.signal);
    complain(null);
  } catch (error) {
    if (!mine.signal.aborted) complain(error);
  } finally {
    if (current === mine) [current, document.body.ariaBusy] = [null, "false"];
  }
}

/** An interrupted run is watched too, for it may be resumed. */
async function watch() {
  try {
    const progress = (run.progress = await ask("progress"));
    const news = isNews($("state"), progress);
    if (news) {
      const word = progress.paused ? "paused" : progress.state;
      if ($("state").firstChild?.dataset.state !== word) fill($("state"), state(word));
      $("message-count").textContent = count(progress.messages);
      $("trade-count").textContent = count(progress.trades);
    }
    const ended = progress.final && progress.state !== "running";
    if (ended || (!current && (news || progress.state === "running"))) await show();
    if (ended) return;
  } catch (error) {
    complain(error);
  }
  setTimeout(watch, POLL_MS);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='?']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(link.getAttribute("href"));
});
addEventListener("popstate", show);

Object.assign(run, await ask("run"));
document.title = `${run.name} · gridparley`;
$("name").textContent = run.name;
$("subtitle").textContent = run.subtitle;
setUpFilters();
watch();
