// The view of messages: a page of the diagram, and all about the chosen one.

import {
  $, Refusal, address, ask, count, fill, fresh, go, h, isNews, messageLink, milliseconds, only, pager,
  performative, query, run, state, tradeText,
} from "./common.js";
import { Diagram } from "./diagram.js";
import { FILTERS, refiltered } from "./filters.js";
import { showTimeline } from "./timeline.js";
import { drawWaits } from "./waits.js";

const END = Number.MAX_SAFE_INTEGER;
const LEAD = 10; // messages shown before one that a link leads to

const diagram = new Diagram(
  $("sequence"), "Messages in causal order",
  (id, byKey) => go(address({ message: id, ...stay() }), { replace: byKey }),
  (name) => refiltered({ agent: name }));
let shown = {}; // what the diagram holds, so that choosing a message asks for no page
let followed = false;

const anchored = () => query().has("from") || query().has("to");

/** A live run's page follows its newest messages, until the reader picks a place. */
const following = () => !anchored() && !query().has("message") && (followed ||= run.progress.state === "running");
const stay = () => (following() ? { from: diagram.messages[0]?.id } : {});

/** The first message after the set-up, unless the reader has asked for something else. */
function opening() {
  const { opening: first } = run.progress;
  const before = query().has("message") && Number(query().get("message")) < first;
  return first > 1 && !anchored() && !following() && only(FILTERS) === "?" && !before ? first : null;
}

const timeSwitch = (on) => h("label.check", { title: "Lanes against real time show who kept a round waiting" },
  h("input", { type: "checkbox", checked: on && "", "data-key": "time", onchange: () => go(address({ time: on ? null : 1, to: null })) }),
  "Real time");

export async function showMessages(signal) {
  const timed = query().has("time");
  const folded = !timed && opening();
  [$("waits").hidden, $("sequence").hidden, $("fold").hidden] = [!timed, timed, !folded];
  if (folded && isNews($("fold"), folded)) {
    fill($("fold"), h("a", { href: fresh({ from: 1 }) }, `▸ Set-up: ${count(folded - 1)} messages`));
  }
  await showTimeline(await (timed ? showWaits(signal) : showDiagram(folded, signal)), signal);
}

/** Like `showDiagram`, it gives the ids of the first and the last message shown. */
async function showWaits(signal) {
  const [waits] = await Promise.all([
    ask("waits", only([...FILTERS, "from"]), signal), showDetail(Number(query().get("message")) || null, signal)]);
  shown = {};
  if (isNews($("waits"), [waits, location.search, $("waits").clientWidth])) drawWaits(waits);
  const { rounds, next } = waits;
  pager($("message-pager"), `${count(rounds.length)} round${rounds.length === 1 ? "" : "s"}`, {
    First: query().has("from") && address({ from: null, message: null }),
    Later: next && address({ from: next, message: null }),
  }, timeSwitch(true));
  return [rounds[0]?.calls[0][0], rounds.at(-1)?.calls.at(-1)[0]];
}

async function showDiagram(start, signal) {
  const follow = following();
  const filters = only(FILTERS);
  const chosen = Number(query().get("message")) || null;
  const search = follow ? address({ to: END }, filters) : start ? fresh({ from: start }) : only([...FILTERS, "from", "to"]);
  const version = run.progress.state === "running" ? Date.now() : JSON.stringify(run.progress);
  const moved = shown.search !== search;
  const detail = showDetail(chosen, signal);
  detail.catch(() => {}); // it is awaited below, unless the page fails first
  if (moved || shown.version !== version) {
    let rows, whole, acts;
    try {
      ({ rows, whole, acts } = await ask("messages", search, signal));
    } catch (error) {
      if (error instanceof Refusal) clear();
      throw error;
    }
    if (isNews($("sequence"), [rows, acts])) diagram.show(rows, [], acts);
    const { messages } = diagram;
    const first = messages[0]?.id;
    if (chosen && !anchored() && messages.at(-1)?.id < chosen) {
      shown = {};
      go(address({ from: Math.max(1, chosen - LEAD) }), { replace: true });
      return [];
    }
    const keptPlace = shown.first === first && shown.filters === filters;
    if (follow || (moved && !keptPlace)) $("sequence").scrollTop = follow || query().has("to") ? 1e9 : 0;
    shown = { search, first, filters };
    diagram.choose(chosen, moved);
    const position = whole ? { total: messages.length, before: 0 } : await ask("count", address({ from: first }, filters), signal);
    showPager(messages, position, follow);
    shown.version = version;
  }
  diagram.choose(chosen, chosen !== diagram.chosen);
  await detail;
  return [diagram.messages[0]?.id, diagram.messages.at(-1)?.id];
}

function clear() {
  shown = {};
  isNews($("sequence"), []);
  diagram.show([]);
  fill($("message-pager"));
}

function showPager(messages, { total, before }, follow) {
  const last = before + messages.length;
  const move = (possible, place) => possible && address({ from: null, to: null, message: null, ...place });
  const live = run.progress.state === "running" && h("label.check", {},
    h("input", {
      type: "checkbox", checked: follow && "", "data-key": "follow",
      onchange: () => go(follow ? address(stay()) : move(true, {})),
    }), "Follow");
  pager($("message-pager"),
    messages.length ? `${count(before + 1)}–${count(last)} of ${count(total)} message${total > 1 ? "s" : ""}` : `0 of ${count(total)} messages`,
    {
      First: move(before > 0 || last < 1 && total, { from: 1 }),
      Earlier: move(before > 0, { to: messages[0]?.id - 1 }),
      Later: move(messages.length && last < total, { from: messages.at(-1)?.id + 1 }),
      Last: move(last < total, { to: run.progress.messages }),
    },
    h("span.hint", {}, "↑ ↓ rows · ← → within a row · / search"), live, timeSwitch(false));
}

/** A message's address: on this page if it is there, else among its neighbours. */
function place(message) {
  if (diagram.messages.some((m) => m.id === message.id)) return address({ message: message.id });
  return fresh({ view: "messages", message: message.id, from: Math.max(1, message.id - LEAD) });
}

const moment = (seconds) => seconds && `${new Date(seconds * 1000).toISOString().slice(0, 23).replace("T", " ")} UTC`;

async function showDetail(id, signal) {
  $("detail").hidden = !id;
  if (!id) return;
  let m;
  try {
    m = await ask("message", fresh({ message: id }), signal);
  } catch (error) {
    if (error instanceof Refusal) $("detail").hidden = true;
    throw error;
  }
  if (!isNews($("detail"), [m, location.search])) return;
  const filter = (key, value) =>
    value == null ? null : h("a", { href: fresh({ view: "messages", [key]: value, message: id }), "data-key": key + value }, `${value}`);
  const end = (name, container) => [filter("agent", name), h("span.muted", {}, ` in ${container}`)];
  const fields = {
    Sender: end(m.sender, m.sender_container),
    Receiver: end(m.receiver, m.receiver_container),
    Protocol: m.protocol,
    Conversation: filter("conversation", m.conversation_id),
    Period: m.period,
    Round: filter("round", m.round),
    "Reply-with": m.reply_with,
    "In-reply-to": m.in_reply_to,
    Deadline: m.deadline_s && `${m.deadline_s} s`,
    "Receiver's thinking": m.thinking_ms == null ? null : `${milliseconds(m.thinking_ms)} ms`,
    "Round trip": m.answered_ms == null ? null : `${milliseconds(m.answered_ms)} ms`,
    Sent: moment(m.sent_at),
    Received: moment(m.received_at),
    Sequence: m.seq && `${m.seq}, acknowledging ${m.ack}`,
    "Lamport time": m.step ? `${m.lamport}, taken at ${m.step}` : m.lamport,
    Retries: m.retries,
    Duplicates: m.duplicates,
  };
  const section = (title, items) => items.length > 0 && h("section", {}, h("h3", {}, title), items);
  const links = (messages) => messages.map((other) => {
    const link = messageLink(other, place(other));
    link.onclick = () => link.setAttribute("href", place(other)); // the page may have come since
    return link;
  });
  fill($("detail"),
    h("header", {}, h("h2", {}, `Message ${m.id}`), performative(m.performative), state(m.state),
      h("a.close", { href: address({ message: null }), "aria-label": "Close", "data-key": "close" }, "×")),
    m.refusal && h("p.warning", {}, m.refusal),
    section("Content", m.reading.length
      ? [h("pre", { tabindex: 0 }, m.reading.join("\n")), h("details", {}, h("summary", {}, "As it was sent"), h("pre", { tabindex: 0 }, m.content))]
      : [h("pre", { tabindex: 0 }, m.content)]),
    section("Led to", m.trades.map((trade) =>
      h("a.brief", { href: fresh({ view: "trades", trade: trade.number }) },
        h("span", {}, h("b", {}, `Trade ${trade.number}`), ` ${tradeText(trade)}`)))),
    section("In reply to", links(m.asked)),
    section("Replies", links(m.replies)),
    section("Envelope", [h("dl.fields", {}, Object.entries(fields).map(([label, value]) =>
      value != null && [h("dt", {}, label), h("dd", {}, value)]))]));
}

addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || $("messages").hidden || $("detail").hidden) return;
  go(address({ message: null }));
  diagram.body.focus({ preventScroll: true });
});
// Scrolling back through a live run means that the reader wants to stay there.
$("sequence").addEventListener("wheel", (event) => {
  if (event.deltaY < 0 && following()) go(address(stay()), { replace: true });
}, { passive: true });
