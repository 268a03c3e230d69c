// The bar of filters, which reads and writes the address.

import { $, address, fill, fresh, go, h, isNews, query, run } from "./common.js";

export const FILTERS = ["agent", "market", "performative", "conversation", "period", "round", "search", "trouble", "trade", "span"];
const TYPED = ["conversation", "period", "round", "search"];
const PAUSE_MS = 300;
const fields = $("filters").elements;
let typing;

/** Other filters start again from the top, with nothing chosen. */
export function refiltered(changes) {
  const trade = query().get("view") === "trades" ? { trade: null } : {};
  return address({ from: null, to: null, skip: null, message: null, ...trade, ...changes });
}

const change = (changes, options) => go(refiltered(changes), options);

function applyTyped(options) {
  clearTimeout(typing);
  const edited = TYPED.filter((key) => fields[key].value.trim() !== (query().get(key) ?? ""));
  if (edited.length) change(Object.fromEntries(edited.map((key) => [key, fields[key].value.trim()])), options);
}

function addAgent() {
  const name = fields.agent.value.trim();
  fields.agent.value = "";
  const others = query().get("view") === "agent" ? [] : query().getAll("agent");
  if (name) change({ agent: [...new Set([...others, name])] });
}

export function setUpFilters() {
  $("agent-names").append(...run.agents.map((agent) => h("option", { value: agent.name })));
  fields.performative.append(...run.performatives.map((name) => h("option", {}, name)));
  fields.market.append(...run.markets.map((name) => h("option", {}, name)));
  $("market-filter").hidden = run.markets.length < 2;
  fields.market.onchange = () => change({ market: fields.market.value });
  $("period").hidden = !run.periodic;
  fields.agent.onchange = addAgent;
  fields.performative.onchange = () => change({ performative: fields.performative.value });
  fields.trouble.onchange = () => change({ trouble: fields.trouble.checked ? 1 : null });
  for (const key of TYPED) {
    fields[key].onchange = () => applyTyped();
    fields[key].oninput = () => {
      clearTimeout(typing);
      // Half a range is no filter yet, and one word makes one step of the history.
      if (key !== "search" && fields[key].value.endsWith("-")) return;
      typing = setTimeout(() => applyTyped({ replace: query().has(key) }), PAUSE_MS);
    };
  }
  $("filters").onsubmit = (event) => {
    event.preventDefault();
    applyTyped();
    addAgent();
  };
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input") || !fields.search.offsetParent) return;
    event.preventDefault();
    fields.search.focus();
  });
}

export function showFilters(view) {
  const now = query();
  if (!isNews($("filters"), [view, `${now}`])) return;
  $("filters").hidden = !["messages", "trades", "agent"].includes(view);
  $("filters").dataset.view = view;
  fields.agent.placeholder = view === "agent" ? "another" : "any";
  for (const key of TYPED) {
    if (fields[key].value.trim() !== (now.get(key) ?? "")) fields[key].value = now.get(key) ?? "";
  }
  fields.performative.value = now.get("performative") ?? "";
  fields.market.value = now.get("market") ?? "";
  fields.trouble.checked = now.has("trouble");

  const chip = (key, value, text) => {
    const rest = now.getAll(key).filter((other) => other !== value);
    const href = refiltered({ [key]: rest });
    return h("a.chip", { href, "data-filter": key, "aria-label": `Remove the filter ${text}` }, text, h("span", {}, "×"));
  };
  const active = FILTERS.filter((key) => now.has(key) && (key !== "trade" || view === "messages"));
  const [agent, another] = now.getAll("agent");
  const participant = !another && run.agents.find(({ name, role }) => name === agent && role !== "official");
  const kept = view === "agent" ? { view, agent } : { view };
  fill($("chips"),
    ...(view === "agent" ? [] : now.getAll("agent").map((name) => chip("agent", name, name))),
    view === "messages" && now.has("span") && chip("span", now.get("span"), "span"),
    view === "messages" && participant && h("a", { href: fresh({ view: "agent", agent: participant.name }) }, "Its bids"),
    active.includes("trade") && chip("trade", now.get("trade"), `trade ${now.get("trade")}`),
    active.some((key) => !(key in kept)) && h("a", { href: fresh(kept) }, "Clear"));
}
