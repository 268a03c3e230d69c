"""Ruiz Monroy, Kita, Tanaka and Hasegawa: bilateral transaction matrices."""

from itertools import pairwise

from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import (
    MATCHED,
    NOT_REPRODUCED,
    Claim,
    Paper,
    chart,
    exceeds,
    series,
)

TABLE_4 = {("node1", "gen1", 1), ("node1", "gen2", 2), ("node2", "gen1", 4), ("node3", "gen2", 8)}
# The paper takes three peak hours. On IEEE 300 the highest alone keeps this command quick.
SYSTEMS = {"IEEE 14": ("ieee14", [18, 19, 20]), "IEEE 300": ("ieee300", [19])}
ALLOCATIONS = ("max-profit", "matching", "min-cost")  # the paper's order, in profit and in cost


def reproduce(bench: Bench) -> Paper:
    """Run the paper's experiments, and mark each of its figures and claims."""
    matrices = (bench.once("bilateral-3x2", {"seed": seed})["trades"] for seed in bench.seeds)
    same = [{(t["buyer"], t["seller"], t["volume"]) for t in m} == TABLE_4 for m in matrices]
    findings = [_always("3 nodes, 2 GenCos: the matrix is Table 4", same)]
    pictures = []
    for system, (example, hours) in SYSTEMS.items():
        runs = {
            way: bench.over_seeds(example, {"market.only_periods": hours, "market.allocation": way})
            for way in ALLOCATIONS
        }
        served = [not volume for volume in runs["matching"]["unserved"]]
        findings.append(_always(f"{system}: matching meets all demand", served))
        findings += [
            exceeds(f"{system}: {key} ($) of {high} above {low}", runs[high][key], runs[low][key])
            for key in ("profit", "cost")
            for high, low in pairwise(ALLOCATIONS)
        ]
        data = [
            series(index, way, zip(runs[way]["cost"], runs[way]["profit"], strict=True), "markers")
            for index, way in enumerate(ALLOCATIONS)
        ]
        caption = f"One mark a seed, for hour{'s' * (len(hours) > 1)} {', '.join(map(str, hours))}."
        pictures.append(
            chart(f"{system}: profit and cost", "cost ($)", "profit ($)", data, caption)
        )
    return Paper(
        "Bilateral transaction matrices",
        "Ruiz Monroy, Kita, Tanaka and Hasegawa, Market Model Considering Bilateral Transactions "
        "in the Deregulated Electricity Market.",
        "The paper's start prices are not published, so ours are synthetic, drawn by seed, and its "
        "Tables 5 to 7 cannot be recomputed. Its claim is that matching lies between the two "
        "linear programs. That neither program is beaten on its own objective holds by "
        "construction; the other two orders are the test. Profit is the paper's equation 5, on "
        "the opening offers, and can be negative.",
        {"The worked example, and the three allocations": findings},
        pictures,
    )


def _always(what: str, holds: list[bool]) -> Claim:
    ours = f"in {sum(holds)} of {len(holds)} runs"
    return Claim(what, "claimed", ours, MATCHED if all(holds) else NOT_REPRODUCED)
