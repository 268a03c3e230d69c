// What all views share. The address holds the whole state, and all text enters the page as text.

export const $ = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const milliseconds = (ms) => ms.toLocaleString("en", { maximumFractionDigits: 2, minimumFractionDigits: 2 });

/** What the server said of the run; `progress` is kept up to date. */
export const run = { progress: {} };

/** As the server rounds: whole from 10,000, two places from 10, and four digits below that. */
export const rounded = (number) => number.toLocaleString("en", Math.abs(number) < 10
  ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: Math.abs(number) < 1e4 ? 2 : 0 });

const maker = (create) => (tag, attributes, ...children) => {
  const [name, ...classes] = tag.split(".");
  const element = create(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) element[key] = value;
    else if (value != null && value !== false) element.setAttribute(key, value);
  }
  element.append(...children.flat(3).filter((child) => child != null && child !== false));
  return element;
};
export const h = maker((name) => document.createElement(name));
export const svg = maker((name) => document.createElementNS("http://www.w3.org/2000/svg", name));

/** A participant has a view of its own, and an official only its messages. */
export const agentPage = ({ name, role }) => fresh({ view: role === "official" ? "messages" : "agent", agent: name });

export const query = () => new URLSearchParams(location.search);

/** An address: `base` with some keys changed. Null removes one, and a list repeats it. */
export function address(changes, base = query()) {
  const changed = new URLSearchParams(base);
  for (const [key, values] of Object.entries(changes)) {
    changed.delete(key);
    for (const value of [values].flat()) if (value != null && value !== "") changed.append(key, value);
  }
  return `?${changed}`;
}

export const fresh = (keys) => address(keys, "");
export const only = (keys) => fresh(Object.fromEntries(keys.map((key) => [key, query().getAll(key)])));

export function go(to, { replace = false } = {}) {
  if (to !== (location.search || "?")) history[replace ? "replaceState" : "pushState"](null, "", to);
  dispatchEvent(new PopStateEvent("popstate"));
}

export class Refusal extends Error {}

export async function ask(question, search = "", signal = undefined) {
  const response = await fetch(`api/${question}${search}`, { signal });
  if (!response.ok) throw new Refusal(`The inspector failed (${response.status}); its terminal says why.`);
  const answer = await response.json();
  if (answer.error) throw new Refusal(answer.error);
  return answer;
}

/** Fill an element anew. A control with the same data-key keeps the keyboard's focus. */
export function fill(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...children.flat().filter((child) => child != null && child !== false));
  if (key) element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

const drawn = new WeakMap();

/** True if `data` is not what the element shows already. A live run asks every second. */
export function isNews(element, data) {
  const text = JSON.stringify(data);
  if (drawn.get(element) === text) return false;
  drawn.set(element, text);
  return true;
}

export const performative = (name) => h("span.act", { "data-act": name }, name);

const MARKS = {
  running: "●", active: "●", complete: "✓", finished: "✓", delivered: "✓", sent: "→",
  silent: "○", unconfirmed: "○", degraded: "▲", absent: "▲", interrupted: "▲", "link lost": "▲",
  paused: "‖", "standing by": "○", awaited: "○", starting: "○", closing: "○", moving: "▲", restarting: "▲",
};

export const state = (name) =>
  h("span.state", { "data-state": name }, h("span", { "aria-hidden": "true" }, MARKS[name] ?? "✕"), name);

export function pager(element, text, moves, ...more) {
  const buttons = Object.entries(moves).map(([label, to]) =>
    h("button", { disabled: !to, "data-key": label, onclick: () => go(to) }, label));
  fill(element, h("span.position", {}, text), ...more, buttons);
}

export function tradeText(trade) {
  const price = `${trade.price} ${run.units.price}`.trim();
  return `${trade.seller} sells ${trade.volume} ${run.units.volume} to ${trade.buyer} at ${price}`;
}

/** A message in brief, as a link. */
export const messageLink = (message, href) =>
  h("a.brief", { href, "data-key": `message ${message.id}` },
    h("span.route", {}, performative(message.performative), `${message.sender} → ${message.receiver}`,
      h("span.muted", {}, `#${message.id}`)),
    h("span.gist", {}, message.gist));
