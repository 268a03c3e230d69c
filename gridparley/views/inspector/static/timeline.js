// The whole run above the diagram: sessions, prices, volumes and mishaps. Dragging chooses a span.

import { $, ask, count, fill, go, isNews, query, rounded, run, svg } from "./common.js";
import { refiltered } from "./filters.js";

const LEFT = 104; // as the diagram's gutter
const RIGHT = 18;
const ROWS = { marks: 9, price: [20, 62], volume: [66, 84], ticks: 97 };
const BAND = 19;
const SIGNS = { absence: "▲", restart: "↻", act: "‖" };
const NAMES = { absence: "absence", restart: "restart", act: "operator" };
const element = $("timeline");
let data = null;
let asked = { progress: null, due: 0 };
let page = []; // the ids of the first and the last message in the diagram
let drawnWidth = 0;
let drag = null; // the places of the columns where it began, and where it is

const scale = (x) => LEFT + (x / data.length) * (element.clientWidth - LEFT - RIGHT);
const range = ([first, last]) => (first === last ? count(first) : `${count(first)}–${count(last)}`);
const clamp = (place) => Math.max(0, Math.min(data.columns.length - 1, place));
const holding = (id) => clamp(data.columns.findLastIndex((column) => column.ids[0] <= id));

function columnAt(event) {
  const x = event.clientX - element.getBoundingClientRect().left;
  return clamp(data.columns.findLastIndex((column) => scale(column.x) <= x));
}

function chosen() {
  const [first, last] = query().get("span")?.split("-").map(Number) ?? [];
  return first ? [holding(first), holding(last ?? first)] : null;
}

/** As in "day-ahead, periods 25–48, round 2". */
function words(first, last = first) {
  const [a, b] = [data.columns[first], data.columns[last]];
  const plural = (word, span) => `${word}${span[0] === span[1] ? "" : "s"} ${range(span)}`;
  const periods = [a.periods[0], b.periods[1]];
  const oneSeries = a.market === b.market && (a.periods[0] === b.periods[0] || !data.bands.length);
  return [
    run.markets.length > 1 && (a.market === b.market ? a.market : `${a.market} to ${b.market}`),
    run.periodic && plural("period", periods),
    oneSeries && plural("round", [a.rounds[0], b.rounds[1]]),
  ].filter(Boolean).join(", ");
}

function figures(first, last) {
  const [from, until] = [data.columns[first].x, data.columns[last].x + data.columns[last].width];
  const points = data.points.filter(([x]) => from <= x + 1e-6 && x + 1e-6 < until);
  if (!points.length) return "no public price";
  const [low, high] = [Math.min(...points.map((p) => p[2])), Math.max(...points.map((p) => p[4]))];
  const volume = points.reduce((sum, p) => sum + p[5], 0);
  const price = `${rounded(low)}${low === high ? "" : ` to ${rounded(high)}`} ${run.units.price}`.trim();
  return `price ${price}, ${volume ? `${rounded(volume)} ${run.units.volume}` : "nothing"} traded`;
}

function drawPrices(top) {
  const { points } = data;
  const [low, high] = [Math.min(...points.map((p) => p[2])), Math.max(...points.map((p) => p[4]))];
  const most = Math.max(...points.map((p) => p[5] / p[1]));
  const y = (price) => top + ROWS.price[1] - (high > low ? (price - low) / (high - low) : 0.5) * (ROWS.price[1] - ROWS.price[0]);
  const box = (x, width, from, to) => `M${scale(x)},${from}h${width}V${to}h${-width}z`;
  let [line, spread, bars] = ["", "", ""];
  points.forEach(([x, width, least, mean, greatest, volume, session], i) => {
    const pixels = scale(x + width) - scale(x);
    const joined = i > 0 && points[i - 1][6] === session && x - points[i - 1][0] < 1.5 * Math.max(points[i - 1][1], width);
    line += `${joined ? "L" : "M"}${scale(x)},${y(mean)}h${pixels}`;
    if (greatest > least) spread += box(x, pixels, y(least), y(greatest));
    const height = Math.max(1.5, (volume / width / most) * (ROWS.volume[1] - ROWS.volume[0]));
    if (volume) bars += box(x, pixels > 4 ? pixels - 1 : pixels, top + ROWS.volume[1], top + ROWS.volume[1] - height);
  });
  const label = (at, text) => svg("text.side", { x: LEFT - 8, y: at }, text);
  return [
    svg("path.spread", { d: spread }), svg("path.price", { d: line }), svg("path.volume", { d: bars }),
    points.length > 0 && [label(y(high) + 4, rounded(high)), high > low && label(y(low) + 2, rounded(low))],
    svg("text", { x: 10, y: top + 45 }, "price"), svg("text", { x: 10, y: top + ROWS.volume[1] - 3 }, "volume"),
  ];
}

function drawBands() {
  return data.bands.map(({ x, width, label, shade }, i) => {
    const pixels = scale(x + width) - scale(x);
    return svg("g.session", { "data-shade": shade == null ? `plain${i % 2}` : shade % 4 },
      svg("rect", { x: scale(x), y: 4, width: pixels > 4 ? pixels - 1 : pixels, height: BAND - 4, rx: pixels > 8 ? 3 : 0 }),
      [label, label.replace("period ", "")].filter((text) => text.length * 6.4 + 4 < pixels).slice(0, 1)
        .map((text) => svg("text", { x: scale(x) + pixels / 2, y: 15.5 }, text)));
  });
}

function drawTicks(top) {
  const spans = data.columns.some(({ periods: [first, last], width }) => last > first && width === 1);
  const byPeriod = run.periodic && (!data.bands.length || data.bands.length > 12);
  const text = (column) => (byPeriod ? column.time?.slice(0, spans ? 10 : 16).replace("T", " ") ?? range(column.width > 1 ? [column.periods[0], column.periods[0]] : column.periods) : count(column.rounds[0]));
  const room = Math.max(...data.columns.map((column) => text(column).length)) * 6.5 + 14;
  const pixels = scale(data.columns[0].width) - LEFT;
  const step = [1, 2, 5, 10, 20, 50, 100, 200].find((n) => n * pixels >= room) ?? 300;
  // Where each period or session has several rounds, only its first gets a label.
  const starts = data.columns.filter((column, i) => !byPeriod || column.periods[0] !== data.columns[i - 1]?.periods[0]);
  let free = 0;
  const fits = (column, i) => (byPeriod ? scale(column.x) >= free && (free = scale(column.x) + room) : i % step === 0);
  return [
    svg("text", { x: 10, y: top + ROWS.ticks }, byPeriod ? (data.columns[0].time ? "time" : "period") : "round"),
    starts.filter((column, i) => fits(column, i) && scale(column.x) + room / 2 < element.clientWidth).map((column) =>
      svg("text.tick", { x: scale(column.x + (column.width > 1 ? 0 : 0.5)), y: top + ROWS.ticks }, text(column))),
  ];
}

function drawMarks(top) {
  return data.marks.map(({ x, kind, count: total, texts }) => {
    const offset = { absence: -9, restart: 0, act: 9 }[kind] * (scale(1) - LEFT > 26);
    const title = [...texts, total > texts.length && `and ${count(total - texts.length)} more`].filter(Boolean).join("\n");
    return svg("text.mark", { x: scale(x + 0.5) + offset, y: top + ROWS.marks + 5, "data-kind": kind }, SIGNS[kind], svg("title", {}, title));
  });
}

function draw() {
  element.hidden = !data?.length;
  if (element.hidden || !element.clientWidth) return;
  drawnWidth = element.clientWidth;
  const top = data.bands.length ? BAND : 0;
  fill($("timeline-plot"), svg("svg", { width: element.clientWidth, height: top + ROWS.ticks + 4 },
    svg("rect.window", { y: top + 2, height: ROWS.volume[1] - 2 }), drawBands(), drawPrices(top),
    svg("path.base", { d: `M${LEFT},${top + ROWS.volume[1] + 0.5}H${scale(data.length)}` }), drawTicks(top),
    svg("rect.chosen", { y: 1, height: top + ROWS.volume[1] }), drawMarks(top)));
  mark();
}

/** The chosen span, and fainter the part that the diagram shows. */
function mark(hovered = null) {
  const cover = (selector, places) => {
    const [first, last] = places ? [Math.min(...places), Math.max(...places)].map((i) => data.columns[i]) : [];
    const rect = element.querySelector(selector);
    rect?.setAttribute("x", places ? scale(first.x) : 0);
    rect?.setAttribute("width", places ? scale(last.x + last.width) - scale(first.x) : 0);
  };
  const span = drag ?? chosen();
  cover(".window", page[1] >= data.columns[0].ids[0] && !span ? page.map(holding) : null);
  cover(".chosen", span);
  const told = (drag ?? (hovered == null ? span : [hovered, hovered]))?.toSorted((a, b) => a - b);
  const kinds = [...new Set(data.marks.map((m) => m.kind))].map((kind) => ` · ${SIGNS[kind]} ${NAMES[kind]}`);
  $("timeline-note").textContent = told ? `${words(...told)}: ${figures(...told)}` : `Drag to choose a span${kinds.join("")}`;
  const chip = $("chips").querySelector("[data-filter='span']");
  if (chip && chosen()) chip.firstChild.textContent = words(...chosen());
}

function choose(places, options) {
  const [first, last] = places.toSorted((a, b) => a - b).map((place) => data.columns[place]);
  // The newest round of a live run is still growing.
  const end = last === data.columns.at(-1) && run.progress.state === "running" ? 10 ** 14 : last.ids[1];
  go(refiltered({ span: `${first.ids[0]}-${end}`, round: null, period: null }), options);
}

export async function showTimeline(ids, signal) {
  page = ids;
  if (data?.length) mark();
  const progress = JSON.stringify(run.progress);
  if (progress !== asked.progress && (run.progress.state !== "running" || Date.now() > asked.due)) {
    const began = Date.now();
    data = await ask("timeline", "", signal);
    asked = { progress, due: Date.now() + 4 * (Date.now() - began) };
    if (isNews(element, data)) draw();
  }
}

element.onpointerdown = (event) => {
  if (event.button) return;
  element.setPointerCapture(event.pointerId);
  drag = [columnAt(event), columnAt(event)];
  mark();
};
element.onpointermove = (event) => {
  if (drag) drag[1] = columnAt(event);
  mark(columnAt(event));
};
element.onpointerup = () => {
  const places = drag;
  drag = null;
  if (places) choose(places);
};
element.onpointercancel = element.onpointerleave = () => {
  drag = null;
  mark();
};
element.onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  const [first, last] = chosen() ?? [-1, -1];
  const next = clamp((step > 0 || event.shiftKey ? last : first) + step);
  choose(event.shiftKey ? [clamp(first), next] : [next, next], { replace: first >= 0 });
};
new ResizeObserver(() => {
  if (element.clientWidth !== drawnWidth) requestAnimationFrame(draw);
}).observe(element);
