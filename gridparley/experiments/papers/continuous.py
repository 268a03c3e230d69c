"""Yu, Li, Cheng, Sun and Chen (2019): a call auction, then continuous trading, in Yunnan."""

from decimal import Decimal

from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import (
    OTHER,
    PRICE,
    Paper,
    chart,
    exceeds,
    figure,
    mean,
    series,
)

EXAMPLE = "yunnan"
GWH, PERCENT = Decimal("0.000001"), Decimal(100)

# November 2018. By key: its name, the factor from our unit, and the paper's value in each stage.
PUBLISHED = {
    "volume": ("volume (GWh)", GWH, "14", "93.996"),
    "price": ("price (yuan/kWh)", Decimal(1), "0.2138", "0.2177"),
    "declared_welfare": ("welfare (yuan)", Decimal(1), "106519", "14880"),
    "deal_rate": ("consumers' deal rate (%)", PERCENT, "13.74", "75.77"),
}
STAGES = ("call", "continuous")


def reproduce(bench: Bench) -> Paper:
    """Run the paper's experiments, and mark each of its figures and claims."""
    ours = bench.over_seeds(EXAMPLE)
    findings = [
        figure(
            f"{stage} stage: {name}",
            printed,
            mean(ours[f"{stage}_{key}"]) * factor,
            PRICE if key == "price" else OTHER,
        )
        for key, (name, factor, *values) in PUBLISHED.items()
        for stage, printed in zip(STAGES, values, strict=True)
    ]
    call, later = ([volume * GWH for volume in ours[f"{stage}_volume"]] for stage in STAGES)
    findings += [
        exceeds("the continuous stage trades more (GWh)", later, call),
        exceeds(
            "the call stage yields more welfare (yuan)",
            ours["call_declared_welfare"],
            ours["continuous_declared_welfare"],
        ),
    ]
    result = bench.once(EXAMPLE)
    opening, rest = map(Decimal, PUBLISHED["price"][2:])
    data = [
        series(0, "ours, seed 1", ((t["round"], t["price"]) for t in result["trades"]), "markers"),
        series(1, "paper, call", [(0, opening)], "markers"),
        series(2, "paper, continuous", [(1, rest), (result["summary"]["rounds"], rest)], "lines"),
    ]
    caption = "Round 0 is the call. The paper gives each stage's average."
    return Paper(
        "Call auction, then continuous trading",
        "Yu, Li, Cheng, Sun and Chen, Research and Application of Continuous Bidirectional "
        "Trading Mechanism in Yunnan Electricity Market, Energies, 2019.",
        "The paper reports a real session, whose orders are confidential. Ours are synthetic, and "
        "share only each side's count, total volume and mean opening price with it. So the two "
        "claims can carry over, but the figures would agree only by chance.",
        {"November 2018": findings},
        [chart("Each trade's price", "round", "price (yuan/kWh)", data, caption)],
    )
