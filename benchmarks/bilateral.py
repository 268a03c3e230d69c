"""The bilateral market on IEEE 300: 69 GenCos and 191 nodes."""

from collections.abc import Iterator
from dataclasses import replace

from measuring import Row, agree, duration, median_of, run_market, seconds_of

from gridparley.engines.local import LocalEngine
from gridparley.protocols.fipa.acl import ISO
from gridparley.scenarios.loading import load_scenario

PEAK_HOUR = 19


def hour() -> Iterator[Row]:
    engine = LocalEngine(load_scenario("ieee300", {"market.only_periods": PEAK_HOUR}))
    engine.run()
    haggled, seconds = engine.nodes[ISO].machine._hour, {}
    for allocation in ("matching", "max-profit", "min-cost"):
        allocate = replace(haggled, allocation=allocation).allocate
        # This first call also pays for importing the solver.
        agree(f"the volume under {allocation}", sum(allocate().values()), sum(haggled.demands))
        seconds[allocation] = median_of(5, lambda allocate=allocate: seconds_of(allocate))
    matching_s = seconds.pop("matching")
    lp_s = min(seconds.values())
    yield Row(
        f"IEEE 300, matching in hour {PEAK_HOUR}",
        f"{duration(matching_s)} ({lp_s / matching_s:.0f}×)",
        f"the quicker LP baseline on the same prices: {duration(lp_s)}",
        "faster",
        matching_s < lp_s,
    )


def day() -> Iterator[Row]:
    local = run_market("ieee300", "--engine=local")
    yield Row(
        "`ieee300`, 24 hours, `local` engine with the journal",
        f"{duration(local.usage.wall_s)}, {local.usage.peak_mb:,.0f} MB",
        target="seconds (under a minute), under 1 GB",
        met=local.usage.wall_s < 60 and local.usage.peak_mb < 1000,
    )
    xmpp = run_market("ieee300", "--link=shared", memory=True)
    yield Row(
        "`ieee300`, 24 hours, shared link, embedded server",
        xmpp.described(),
        target="completes, with the `local` digest",
        met=xmpp.result["digest"] == local.result["digest"],
    )
