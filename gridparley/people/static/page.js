// Draws whatever view the server sends, for any market, and sends the person's decisions.
// A decision stays in the outbox, through reloads and lost links, until its receipt comes.
import { drawCandles, drawCurve } from "./charts.js";

const SILENCE_MS = 16_000, RETRY_MS = 500;
const SCALES = [1, 3, 6, 12];
const OUTBOX = `outbox ${location.pathname}`;

const view = {};
const forms = new Map(), panels = new Map(); // those on the page, by name
let outbox = recall(), socket, heard, deadline = null, scale = 1, wantsFocus = true;

const $ = (id) => document.getElementById(id);

// Texts become text nodes, so nobody's name is ever read as HTML.
function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

// The link.

function recall() {
  try { return JSON.parse(sessionStorage.getItem(OUTBOX)) ?? []; } catch { return []; }
}

function keep() {
  try { sessionStorage.setItem(OUTBOX, JSON.stringify(outbox)); } catch { /* storage is off */ }
}

function send(form, button = "", values = {}) {
  if (outbox.some((waiting) => waiting.form === form)) return;
  const id = crypto.getRandomValues(new Uint32Array(3)).join("-");
  outbox.push({ id, form, button, values });
  keep();
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(outbox.at(-1)));
  say("error", "");
  drawBusy();
}

function connect() {
  const scheme = location.protocol === "https:" ? "wss" : "ws";
  socket = new WebSocket(`${scheme}://${location.host}${location.pathname}/live`);
  heard = performance.now();
  socket.onopen = () => outbox.forEach((decision) => socket.send(JSON.stringify(decision)));
  socket.onmessage = (event) => take(JSON.parse(event.data));
  socket.onclose = lost;
}

function lost() {
  socket.onclose = socket.onmessage = null;
  socket.close();
  heard = Infinity;
  if (view.ranking) return;
  if (view.replaced) return say("link", "This seat is open on other pages. Reload to play here.");
  if (view.state !== "closed") say("link", "The link is lost. Trying again; what you have sent is kept.");
  setTimeout(connect, RETRY_MS);
}

function take({ view: news, receipts }) {
  heard = performance.now();
  say("link", "");
  for (const { id, error } of receipts) {
    outbox = outbox.filter((decision) => decision.id !== id);
    if (error) {
      say("error", error);
      $("error").scrollIntoView({ block: "nearest" });
    }
  }
  if (receipts.length) keep();
  Object.assign(view, news);
  if ("seconds" in news) deadline = news.seconds === null ? null : heard + 1000 * news.seconds;
  if (view.seat) draw(news);
}

// Drawing.

function draw(news) {
  const { name, role, scenario, units } = view.seat, playing = ["open", "waiting"].includes(view.state);
  document.title = `${name} · ${scenario}`;
  say("name", `${name} · ${role}`);
  say("heading", view.state === "closed" ? "The market has closed" : view.heading || scenario);
  say("units", `Volumes are in ${units.energy}${units.currency && `, and prices in ${units.currency}`}.`);
  say("hand", playing ? (view.handed_over ? "Take my seat back" : "Let my strategy play") : "");
  say("status", status());
  if (news.facts) {
    $("facts").replaceChildren(...view.facts.map(([label, value]) =>
      make("div", {}, make("dt", {}, label), make("dd", {}, value))));
  }
  if (news.forms) drawForms();
  drawPanels(news);
  if (news.ranking) drawRanking(view.ranking);
  drawBusy();
  drawClock();
}

function status() {
  if (view.ranking) return "";
  if (view.state === "closed") return "The market has closed. The ranking is on its way.";
  if (view.state === "failed") return "Your agent has failed, and is out of the market.";
  if (view.state === "waiting") return "You have your seat. The market opens when everyone is here.";
  if (view.handed_over) return `${view.notice} Your strategy is playing for you.`.trim();
  return view.notice || (view.forms.length ? "" : "Nothing to decide now. Waiting for the others.");
}

function drawClock() {
  $("clock").hidden = deadline === null;
  if (deadline === null) return;
  const left = Math.max(0, Math.ceil((deadline - performance.now()) / 1000));
  const turn = view.forms.some((form) => form.name.startsWith("turn-"));
  say("clock-label", turn ? "Time left" : "Strategy steps in");
  say("seconds", `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`);
  $("clock").classList.toggle("urgent", left <= 10);
}

function drawBusy() {
  for (const [name, { node }] of forms) {
    node.ariaBusy = String(outbox.some((decision) => decision.form === name));
  }
}

// A form that is still wanted stays in place, with its focus and whatever has been typed into it.
function drawForms() {
  for (const [name, { node }] of forms) {
    if (view.forms.some((form) => form.name === name)) continue;
    wantsFocus ||= node.contains(document.activeElement);
    node.remove();
    forms.delete(name);
  }
  let before = null;
  for (const form of view.forms.toReversed()) {
    if (!forms.has(form.name)) {
      forms.set(form.name, makeForm(form));
      $("forms").insertBefore(forms.get(form.name).node, before);
      if (form.name.startsWith("turn-")) say("error", "");
    }
    forms.get(form.name).update(form);
    before = forms.get(form.name).node;
  }
  // On a phone the focus would raise the keyboard over the news.
  if (wantsFocus && before && matchMedia("(pointer: fine)").matches) {
    const first = before.querySelector("input, button");
    if (document.activeElement === document.body) first.focus({ preventScroll: true });
    first.select?.();
    wantsFocus = false;
  }
}

function range({ least, most, tick }) {
  const [low, high] = [least === tick && most !== null ? null : least, most].map((limit) =>
    limit === null || Math.abs(limit) >= 99_999_999 ? null : Number(limit).toLocaleString("en", { maximumFractionDigits: 6 }));
  if (low !== null && high !== null) return ` (${low} to ${high})`;
  return low !== null ? ` (${low} or more)` : high !== null ? ` (up to ${high})` : "";
}

function makeForm(form) {
  const boxes = new Map(), title = make("h2"), note = make("p", { className: "muted" }), curve = make("div");
  const rows = form.rows.map((row) => make("fieldset", {},
    ...(row.label ? [make("legend", {}, row.label)] : []),
    ...row.fields.map((field) => {
      // A phone's keypad for decimals has neither a minus nor a space.
      const plain = !(field.periods > 1) && (field.least === null ? field.most > 0 : field.least >= 0);
      const input = make("input", { name: field.name, autocomplete: "off", inputMode: plain ? "decimal" : "text" });
      boxes.set(field.name, { input, caption: make("span") });
      return make("label", {}, boxes.get(field.name).caption, input);
    })));
  const buttons = make("div", { className: "buttons" }, ...form.buttons.map((value) => make("button", { value }, value)));
  const node = make("form", { className: boxes.size === 1 && form.buttons.join("").length < 12 ? "card brief" : "card" },
    title, note, ...rows, curve, buttons);

  function plot() {
    const first = (field) => parseFloat(boxes.get(field.name).input.value.replace(",", "."));
    const steps = form.rows.map((row) => row.fields.map(first))
      .filter(([price, volume]) => Number.isFinite(price) && Number.isFinite(volume) && volume > 0);
    curve.replaceChildren(...(steps.length ? [drawCurve(steps, form.curve === "rising")] : []));
  }

  function update(now) {
    title.textContent = node.ariaLabel = now.title;
    note.textContent = now.note;
    note.hidden = !now.note;
    for (const field of now.rows.flatMap((row) => row.fields)) {
      const { input, caption } = boxes.get(field.name);
      caption.textContent = field.label + range(field);
      input.defaultValue = field.value ?? ""; // shown only until the person types
    }
    if (form.curve) plot();
  }

  if (form.curve) node.oninput = plot;
  node.onsubmit = (event) => {
    event.preventDefault();
    const values = Object.fromEntries([...boxes].map(([name, { input }]) => [name, input.value.slice(0, 20_000)]));
    send(form.name, event.submitter?.value ?? form.buttons[0], values);
  };
  return { node, update };
}

function table(columns, rows, rowClass = () => "") {
  const kinds = columns.map((_, column) =>
    rows.every((row) => /^-?[\d,.]*$/.test(row[column])) ? "number" : "");
  const cells = (tag, row) => row.map((cell, column) => make(tag, { className: kinds[column] }, cell));
  return make("table", {},
    make("thead", {}, make("tr", {}, ...cells("th", columns))),
    make("tbody", {}, ...rows.map((row, index) => make("tr", { className: rowClass(index) }, ...cells("td", row)))));
}

function drawPanels(news) {
  const names = view.panels ?? [];
  for (const [name, { node }] of panels) {
    if (!names.includes(name)) node.remove(), panels.delete(name);
  }
  for (const name of names) {
    if (!panels.has(name)) panels.set(name, makePanel(view[name]));
    else if (!(name in news)) continue;
    panels.get(name).update(view[name]);
  }
  if (news.panels) {
    for (const name of names) $(view[name].kind === "book" ? "book" : "panels").append(panels.get(name).node);
  }
}

function makePanel(panel) {
  const body = make("div", { className: panel.kind === "candles" ? "" : "scroll" });
  const node = make("section", { className: `card ${panel.kind}`, ariaLabel: panel.title }, make("h2", {}, panel.title), body);
  const scales = panel.kind !== "candles" ? [] : SCALES.map((times) => {
    const ticks = times * panel.columns[0];
    return make("button", { onclick: () => { scale = times; update(panel); } }, `${ticks} tick${ticks > 1 ? "s" : ""}`);
  });
  body.before(make("div", { className: "scales", role: "group", ariaLabel: "One candle spans" }, ...scales));

  function update(now) {
    panel = now;
    scales.forEach((button, index) => { button.ariaPressed = String(SCALES[index] === scale); });
    if (!panel.rows.length) body.replaceChildren(make("p", { className: "muted" }, panel.empty));
    else body.replaceChildren(scales.length ? drawCandles(panel.rows, scale) : table(panel.columns, panel.rows));
  }

  return { node, update };
}

function drawRanking({ place, of, lines, measure, score }) {
  const rows = lines.map(([rank, name, role, player]) => [String(rank), player === "program" ? `${name} (program)` : name, role]);
  const own = score ? `Your ${measure} is ${score} ${view.seat.units.currency}`.trim() : "You made no trade";
  $("ranking").replaceChildren(
    make("h2", {}, `Place ${place} of ${of}`),
    make("p", {}, `${own}.`),
    table(["Place", "Name", "Role"], rows, (index) => (lines[index][1] === view.seat.name ? "own" : lines[index][3])),
  );
  $("ranking").hidden = false;
  $("ranking").focus();
  scrollTo(0, 0);
}

$("hand").onclick = () => send(view.handed_over ? "take-back" : "hand-over");
setInterval(() => {
  drawClock();
  if (performance.now() - heard > SILENCE_MS) lost();
}, 250);
connect();
