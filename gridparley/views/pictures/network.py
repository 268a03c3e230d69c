"""The simulated network: how far each agent is, and what that made it miss."""

from collections import Counter
from collections.abc import Iterator, Mapping

from gridparley.base.display import shown
from gridparley.protocols.core.network import DELAY_NOTE, NetworkKeys, late_rows
from gridparley.views.blocks import Block, Heading, Picture, Text
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import Canvas
from gridparley.views.pictures.charts import BUY, INK, SELL, Part, axis, plot

MOST_AGENTS = 30


def draw(canvas: Canvas) -> Iterator[Block]:
    """Nothing, in a run without a network."""
    if (network := canvas.setup.network) is None:
        return
    common = network.keys_of("")
    keys = {n: network.keys_of(n) if n in network.agents else common for n in canvas.setup.seats}
    missed = Counter(row[0] for row in late_rows(canvas.ledger))
    delayed = Counter(key[0] for key, _, ticks in canvas.ledger.each_note(DELAY_NOTE) if ticks)
    ranked = sorted(keys, key=lambda n: (-missed[n], -delayed[n], -keys[n].latency_ms))
    names = sorted(ranked[:MOST_AGENTS], key=lambda name: keys[name].latency_ms)
    cut = f" Of {len(keys):,} agents, these are the worst off." * (len(names) < len(keys))
    yield Heading("The simulated network")
    caption = "One way. The whiskers show the jitter; point at a bar for the loss."
    yield Picture("Distance from the exchange", _distances(names, keys), caption + cut)
    if not (missed or delayed):
        yield Text("Every answer came in time.")
        return
    counts = (("Rounds missed", missed, SELL), ("Instructions taken in a later tick", delayed, BUY))
    data = [
        _bars(label, [own[name] for name in names], [f"{name}: {own[name]:,}" for name in names])
        | {"marker": {"color": colour}}
        for label, own, colour in counts
        if own
    ]
    x = charts.counting("Count", [0, *missed.values(), *delayed.values()])
    caption = "An answer misses its round if its round trip takes longer than the deadline."
    yield Picture("What came late", _by_agent(data, x, names, showlegend=True), caption + cut)


def _distances(names: list[str], keys: Mapping[str, NetworkKeys]) -> Part:
    own = [keys[name] for name in names]
    texts = [
        f"{name}: {shown(k.latency_ms)} ± {shown(k.jitter_ms)} ms, loss {shown(k.loss)}"
        for name, k in zip(names, own, strict=True)
    ]
    whiskers = {
        "type": "data",
        "array": [k.jitter_ms for k in own],
        "arrayminus": [min(k.jitter_ms, k.latency_ms) for k in own],
        "color": INK,
        "thickness": 1,
    }
    bars = _bars("Latency", [k.latency_ms for k in own], texts)
    bars |= {"marker": {"color": BUY}, "error_x": whiskers}
    return _by_agent([bars], axis("Latency (ms)", rangemode="tozero"), names)


def _bars(label: str, values: list[float], texts: list[str]) -> Part:
    places = {"x": values, "y": list(range(len(values))), "orientation": "h"}
    hover = {"hovertext": texts, "hovertemplate": "%{hovertext}<extra></extra>"}
    return {"type": "bar", "name": label, **places, **hover}


def _by_agent(data: list[Part], x: Part, names: list[str], **layout: bool) -> Part:
    ticks = {"tickvals": list(range(len(names))), "ticktext": [name[:24] for name in names]}
    y = axis("Agent", **ticks, ticks="", showgrid=False, range=[len(names) - 0.5, -0.5])
    return plot(data, x, y, height=max(300, 120 + 20 * len(names)), **layout)
