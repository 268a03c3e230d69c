// A sequence diagram: one lane for each agent, grouped by container, and one row for each
// message, or for the same message to or from many. It is a list box, so the arrow keys walk through it.

import { count, h, performative, run } from "./common.js";

const GUTTER = 104; // pixels, for the message's number and round
const NARROWEST = 11;
const WIDEST = 420;
const MOST_LANES = 110; // beyond this, the fullest containers fold into one lane each
const LABEL = 340; // the room that a label would like
const BAD = ["refused", "stopped", "undelivered"];

export class Diagram {
  /** `onChoose(id, byKey)` is told of a message, and `agentLink(name)` gives a lane's address. */
  constructor(element, label, onChoose, agentLink) {
    Object.assign(this, { element, onChoose, agentLink, messages: [], rows: [], acts: [], folded: new Map() });
    this.head = h("div.lanes");
    this.body = h("div.rows", { role: "listbox", tabindex: 0, "aria-label": label });
    this.body.onkeydown = (event) => this.key(event);
    this.body.onclick = (event) => {
      const id = event.target.closest("[data-id]")?.dataset.id;
      if (id) onChoose(Number(id), false);
    };
    // The rows come first for the Tab key, which would otherwise pass through every lane.
    element.append(this.body, this.head);
    new ResizeObserver(() => {
      if (element.clientWidth && element.clientWidth !== this.width) requestAnimationFrame(() => this.draw());
    }).observe(element);
  }

  /** The server's rows, the ids of any messages to mark as causes, and the operator's acts among them. */
  show(rows, marked = [], acts = []) {
    this.acts = acts;
    this.rows = rows.map((first) =>
      [first, ...first.others.map(([id, sender, receiver]) => ({ id, sender, receiver }))]);
    this.messages = this.rows.flat();
    this.marked = new Set(marked);
    this.draw();
  }

  /** The containers of the agents on this page, each with its lanes. */
  groups() {
    const present = new Set(this.messages.flatMap((m) => [m.sender, m.receiver]));
    const known = run.agents.filter((agent) => present.delete(agent.name));
    const strangers = [...present].map((name) => ({ name, role: "stranger", container: "(outside)" }));
    const groups = new Map();
    for (const agent of [...known, ...strangers]) {
      if (!groups.has(agent.container)) groups.set(agent.container, { name: agent.container, agents: [] });
      groups.get(agent.container).agents.push(agent);
    }
    let lanes = known.length + strangers.length;
    for (const group of [...groups.values()].sort((a, b) => b.agents.length - a.agents.length)) {
      const single = (agent) => ({ ...agent, names: [agent.name] });
      const rest = group.agents.filter((agent) => agent.role !== "official").map((agent) => agent.name);
      group.foldable = rest.length > 1;
      group.folded = group.foldable && (this.folded.get(group.name) ?? lanes > MOST_LANES);
      group.lanes = group.agents.filter((agent) => !group.folded || agent.role === "official").map(single);
      if (group.folded) group.lanes.push({ name: `${count(rest.length)} agents`, role: "folded", names: rest });
      lanes -= group.agents.length - group.lanes.length;
    }
    return [...groups.values()];
  }

  draw() {
    this.width = this.element.clientWidth;
    const groups = this.groups();
    const lanes = groups.flatMap((group) => group.lanes);
    const room = this.width - GUTTER - 10;
    // Few lanes share the width. Among many, the officials' keep room for their names.
    const even = Math.min(WIDEST, room / lanes.length);
    const needed = (lane) => Math.min(lane.name.length, 14) * 8 + 14;
    const fixed = lanes.filter((lane) => ["official", "folded"].includes(lane.role) && needed(lane) > even);
    const left = room - fixed.reduce((sum, lane) => sum + needed(lane), 0);
    const each = Math.max(NARROWEST, Math.min(WIDEST, left / (lanes.length - fixed.length)));
    const upright = lanes.some((lane) => !fixed.includes(lane) && needed(lane) - 6 > each);
    let x = GUTTER;
    this.at = new Map();
    for (const lane of lanes) {
      lane.width = fixed.includes(lane) ? needed(lane) : each;
      lane.upright = upright && !fixed.includes(lane) && (needed(lane) > each || lane.role !== "official");
      lane.x = Math.round(x + lane.width / 2);
      for (const name of lane.names) this.at.set(name, lane);
      x += lane.width;
    }
    this.right = Math.max(x + 8, this.width);
    this.crowded = each < 44 || groups.some((group) => group.folded);
    this.element.style.setProperty("--width", `${Math.floor(this.right)}px`);
    this.element.classList.toggle("dense", each < 30);

    const corner = h("div.corner", {}, h("span", {}, "#"), h("span", {}, run.periodic ? "per. · round" : "round"));
    const focused = this.head.contains(document.activeElement) && document.activeElement.title;
    this.head.replaceChildren(corner, ...groups.map((group) => this.drawGroup(group)));
    if (focused) [...this.head.querySelectorAll("[title]")].find((e) => e.title === focused)?.focus();
    this.head.hidden = !this.messages.length;
    let start = GUTTER;
    const shades = groups.map((group) => {
      const width = group.lanes.reduce((sum, lane) => sum + lane.width, 0);
      return h("div.shade", { style: `left:${(start += width) - width}px;width:${width}px` });
    });
    const lifelines = lanes.map((lane) => h("div.lifeline", { "data-role": lane.role, style: `left:${lane.x}px` }));
    const notices = (after = 0, until = Infinity) => this.acts.filter(({ before }) => after < before && before <= until)
      .map(({ text }) => h("div.notice", {}, h("span", {}, text)));
    this.body.replaceChildren(
      h("div", { "aria-hidden": "true" }, shades), h("div", { "aria-hidden": "true" }, lifelines),
      ...this.rows.flatMap((row, i) => [...notices(this.rows[i - 1]?.[0].id, row[0].id), this.drawRow(row, this.rows[i - 1]?.[0])]),
      ...notices(this.rows.at(-1)?.[0].id));
    if (!this.messages.length) this.body.replaceChildren(h("p.empty", {}, "No message passes these filters."));
    this.choose(this.chosen, false);
  }

  drawGroup(group) {
    const toggle = () => {
      this.folded.set(group.name, !group.folded);
      this.draw();
    };
    const band = h("button.band", {
      title: `Container ${group.name}`, disabled: !group.foldable, onclick: toggle,
      "aria-expanded": group.foldable && String(!group.folded),
    }, group.name);
    const names = group.lanes.map((lane) => h(lane.upright ? "a.lane.upright" : "a.lane", {
      href: lane.role !== "folded" && this.agentLink(lane.name), tabindex: -1,
      title: `${lane.name} (${lane.role})`, "data-role": lane.role, style: `width:${lane.width}px`,
    }, h("span", {}, lane.name)));
    const width = group.lanes.reduce((sum, lane) => sum + lane.width, 0);
    return h("div.group", { style: `width:${width}px` }, band, h("div.names", {}, names));
  }

  drawRow(row, before) {
    const [m] = row;
    const tips = new Map(); // one of each kind at each place
    for (const { id, sender, receiver } of row) {
      const [from, to] = [this.at.get(sender).x, this.at.get(receiver).x];
      for (const [tag, x] of [["i.tail", from], [to < from ? "i.head.left" : "i.head", to]]) {
        if (!tips.has(tag + x)) tips.set(tag + x, { tag, x, id });
      }
    }
    const places = [...tips.values()].map((tip) => tip.x);
    const [low, high] = [Math.min(...places), Math.max(...places)];
    const party = (end) => (row.at(-1)[end] === m[end] ? m[end] : `${count(row.length)} agents`);
    const route = `${party("sender")} → ${party("receiver")}`;
    const when = m.round == null ? "" : run.periodic ? `${m.period ?? ""} · ${m.round}` : `${m.round}`;
    const cause = row.some(({ id }) => this.marked.has(id));
    const turn = before && (before.round !== m.round || before.period !== m.period);
    const side = this.right - low < LABEL && high - GUTTER > this.right - low
      ? `right:${this.right - high + 8}px;max-width:${high - GUTTER - 8}px`
      : `left:${low + 8}px;max-width:${this.right - low - 16}px`;
    const label = h("span.label", { style: side },
      performative(m.performative),
      cause && h("b.cause", {}, "★ cause"),
      m.remarks && h(m.remarks === "unconfirmed" ? "span.muted" : "b.remarks", {}, m.remarks),
      this.crowded && h("span.who", {}, route),
      h("span.gist", {}, m.gist));
    const kinds = [turn && ".turn", BAD.includes(m.state) && ".bad", cause && ".marked"];
    return h(`div.row${kinds.filter(Boolean).join("")}`, {
      role: "option", id: `${this.element.id}-${m.id}`, "data-id": m.id, "data-act": m.performative,
      "aria-label": `${m.id}: ${m.performative}, ${route}, ${m.gist} ${m.remarks}`, title: route,
    },
      h("span.gutter", {}, h("span", {}, `${m.id}`), h("b", {}, when)),
      h("i.shaft", { style: `left:${low}px;width:${Math.max(high - low, 1)}px` }),
      [...tips.values()].map(({ tag, x, id }) => h(tag, { "data-id": id, style: `left:${x}px` })), label);
  }

  /** Mark a message, and its lanes. */
  choose(id, reveal = true) {
    this.chosen = id;
    for (const old of this.element.querySelectorAll(".chosen")) old.classList.remove("chosen");
    this.body.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    this.body.removeAttribute("aria-activedescendant");
    const row = this.rows.find((each) => each.some((m) => m.id === id));
    if (!row) return;
    const element = document.getElementById(`${this.element.id}-${row[0].id}`);
    element.ariaSelected = "true";
    this.body.setAttribute("aria-activedescendant", element.id);
    for (const tip of row.length > 1 ? element.querySelectorAll(`i[data-id="${id}"]`) : []) tip.classList.add("chosen");
    const message = row.find((m) => m.id === id);
    for (const lane of this.head.querySelectorAll(".lane")) {
      if ([message.sender, message.receiver].includes(lane.textContent)) lane.classList.add("chosen");
    }
    if (reveal) this.reveal(element);
  }

  reveal(row) {
    const view = this.element;
    const [top, room] = [row.offsetTop, view.clientHeight - this.head.offsetHeight - row.offsetHeight];
    const off = Math.max(view.scrollTop - top, top - room - view.scrollTop);
    if (off > 2 * row.offsetHeight) view.scrollTop = top - room / 2;
    else if (off > 0) view.scrollTop = top < view.scrollTop ? top : top - room;
  }

  key(event) {
    if (!this.rows.length || event.altKey || event.metaKey) return;
    const at = this.rows.findIndex((row) => row.some((m) => m.id === this.chosen));
    const place = this.messages.findIndex((m) => m.id === this.chosen);
    const within = (list, index) => list[Math.max(0, Math.min(list.length - 1, index))];
    const row = (step) => within(this.rows, at < 0 ? 0 : at + step)[0];
    const target = {
      ArrowDown: row(1), ArrowUp: row(-1), PageDown: row(12), PageUp: row(-12),
      ArrowRight: within(this.messages, place + 1), ArrowLeft: within(this.messages, place - 1),
      Home: this.messages[0], End: this.messages.at(-1), Enter: within(this.messages, place),
    }[event.key];
    if (!target) return;
    event.preventDefault();
    this.choose(target.id);
    this.onChoose(target.id, event.key !== "Enter");
  }
}
