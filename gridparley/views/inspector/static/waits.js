// Lanes against real time: a bar from each call to its answer, which shows who kept a round waiting.

import { $, address, count, fill, h, rounded, run, svg } from "./common.js";

const LEFT = 104;
const MOST_LANES = 60;

const duration = (ms) => (ms >= 1000 ? `${rounded(Number((ms / 1000).toPrecision(3)))} s` : `${rounded(Number(ms.toPrecision(3)))} ms`);
const name = ({ period, round }) => (run.periodic ? `period ${period}, round ${round}` : `round ${round}`);

/** An unanswered call lasts to its deadline, but no longer than its round did. */
function laidOut(rounds) {
  return rounds.map((round, i) => {
    const next = rounds[i + 1]?.calls[0][2] ?? Infinity;
    const calls = round.calls.map(([id, agent, began, answered, thinking, deadline]) =>
      ({ id, agent, began, thinking, silent: answered == null, ended: Math.max(began, answered ?? Math.min(deadline ?? began, next)) }));
    const most = (key) => calls.reduce((a, b) => (key(b) > key(a) ? b : a));
    const [last, thinker] = [most((call) => call.ended), most((call) => call.thinking ?? 0)];
    const took = last.ended - calls[0].began;
    // Neighbours' answers leave together, so the last to arrive need not be to blame.
    const guilty = last.silent || last.thinking == null ? last : thinker.thinking > took / 2 ? thinker : null;
    return { ...round, calls, took, guilty };
  });
}

function finding(rounds) {
  const round = rounds.reduce((a, b) => (b.took > a.took ? b : a));
  const { guilty } = round;
  const cause = !guilty ? "No one agent's thinking took most of that."
    : guilty.silent ? `${guilty.agent} has not answered.`
      : guilty.thinking == null ? `It waited longest for ${guilty.agent}.`
        : `It waited for ${guilty.agent}, which thought for ${duration(guilty.thinking)}.`;
  return `${rounds.length > 1 ? `The longest here was ${name(round)}, which` : `This is ${name(round)}, which`} took ${duration(round.took)}. ${cause}`;
}

function lanesOf(calls) {
  const blame = new Map();
  for (const call of calls) blame.set(call.agent, (blame.get(call.agent) ?? 0) + (call.thinking ?? call.ended - call.began));
  const slowest = new Set([...blame.keys()].sort((a, b) => blame.get(b) - blame.get(a)).slice(0, MOST_LANES));
  return { lanes: run.agents.map((agent) => agent.name).filter((agent) => slowest.has(agent)), of: blame.size };
}

export function drawWaits({ rounds: given, timed }) {
  const element = $("waits");
  if (!given.length) return fill(element, h("p.empty", {}, "No call to a participant passes these filters."));
  const rounds = laidOut(given);
  const calls = rounds.flatMap((round) => round.calls);
  const { lanes, of } = lanesOf(calls);
  const [width, pitch] = [element.clientWidth, lanes.length > 20 ? 14 : 22];
  const end = Math.max(...calls.map((call) => call.ended), 1e-3);
  const x = (ms) => LEFT + (ms / end) * (width - LEFT - 24);
  const bottom = 38 + lanes.length * pitch;
  const unit = 10 ** Math.floor(Math.log10(end / 5));
  const step = unit * [1, 2, 5, 10].find((n) => end / (n * unit) <= 9);
  const bar = (call, round) => {
    const y = 38 + lanes.indexOf(call.agent) * pitch + 2;
    const rect = (kind, ms) => svg(`rect.${kind}`, { x: x(call.began), y, width: Math.max(x(ms) - LEFT, 1), height: pitch - 4 });
    const took = call.silent ? "no answer" : duration(call.ended - call.began);
    const thought = call.thinking == null ? "" : `, of which ${duration(call.thinking)} thinking`;
    return svg("a.call", { href: address({ message: call.id }), "data-guilty": call === round.guilty && "", "data-agent": call.agent, tabindex: -1 },
      rect(call.silent ? "silent" : "trip", call.ended - call.began),
      call.thinking != null && rect("thinking", Math.min(call.thinking, call.ended - call.began)),
      svg("title", {}, `${call.agent}, ${name(round)}: ${took}${thought}`));
  };
  const key = (kind, text) => h("span", {}, h(`i.${kind}`), text);
  fill(element,
    h("p.finding", {}, finding(rounds)),
    h("p.keys", {}, key("thinking", "thinking"), key("guilty", "kept its round waiting"), timed && key("trip", "travelling or queueing"),
      calls.some((call) => call.silent) && key("silent", "no answer"),
      !timed && h("span", {}, "The local engine steps its agents one after another, and nothing travels."),
      of > lanes.length && h("span", {}, `The ${lanes.length} slowest of ${count(of)} agents.`)),
    svg("svg", { width, height: bottom + 6 },
      Array.from({ length: Math.floor(end / step) + 1 }, (_, i) => [
        svg("path.grid", { d: `M${x(i * step)},16V${bottom}` }), svg("text.tick", { x: x(i * step), y: 12 }, i ? duration(i * step) : "0")]),
      rounds.map((round, i) => {
        const [from, until] = [x(round.calls[0].began), x(rounds[i + 1]?.calls[0].began ?? end)];
        const label = [name(round), `${round.round}`].find((text) => text.length * 6.4 + 6 < until - from);
        return [until - from > 3 && svg("path.turn", { d: `M${from},20V${bottom}` }), label && svg("text", { x: from + 4, y: 32 }, label)];
      }),
      lanes.map((agent, i) => svg("text.side", { x: LEFT - 8, y: 38 + (i + 0.5) * pitch + 4 }, agent.length > 14 ? `${agent.slice(0, 13)}…` : agent)),
      rounds.map((round) => round.calls.filter((call) => lanes.includes(call.agent)).map((call) => bar(call, round)))));
}
