"""Zhang, Zheng, Yao, Wang and Hu (2019): two-stage direct procurement."""

from decimal import Decimal

from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import PRICE, Paper, chart, fact, figure, series
from gridparley.markets.trades import Trade, average_price

# The paper's trades: round, buyer, seller, MWh, RMB/MWh.
PUBLISHED = (
    (0, "con9", "gen5", 200, "360"),
    (0, "con3", "gen5", 450, "360"),
    (0, "con2", "gen5", 650, "360"),
    (7, "con2", "gen3", 1150, "370.06"),
    (9, "con10", "gen3", 350, "363.04"),
    (11, "con6", "gen3", 1200, "357.55"),
    (12, "con6", "gen4", 100, "365.28"),
    (13, "con1", "gen4", 1200, "361.27"),
    (14, "con4", "gen4", 200, "360.66"),
    (16, "con4", "gen2", 3500, "368.19"),
    (17, "con8", "gen2", 600, "361.43"),
    (17, "con7", "gen2", 100, "362.14"),
    (20, "con7", "gen1", 1400, "371.58"),
    (21, "con5", "gen1", 1100, "364.84"),
)
EXAMPLES = {"fixed-step": "direct-procurement", "adaptive": "direct-procurement-adaptive"}


def reproduce(bench: Bench) -> Paper:
    """Run the paper's experiments, and mark each of its figures and claims."""
    published = [Trade(1, r, b, s, Decimal(v), Decimal(p)) for r, b, s, v, p in PUBLISHED]
    tables, trades = {}, {"paper": published}
    for strategy, example in EXAMPLES.items():
        result = bench.once(example)
        trades[strategy] = ours = [Trade(**trade) for trade in result["trades"]]
        summary, later = result["summary"], [t for t in ours if t.round]
        alone = bench.once(example, {"market.stages": "continuous"})["summary"]["average_price"]
        sealed, same = (
            _pairs(published, 0),
            len({t[2:5] for t in published} & {t[2:5] for t in ours}),
        )
        tables[f"With the strategy {strategy}"] = [
            finding._replace(what=f"{strategy}: {finding.what}")
            for finding in (
                fact("stage one's trades (MWh)", sealed, _pairs(ours, 0)),
                figure("stage one's price", "360.00", _price(ours, 0), PRICE),
                fact("round 7's trade (MWh)", _pairs(published, 7), _pairs(ours, 7)),
                figure("round 7's price", "370.06", _price(ours, 7), PRICE),
                figure("trades with the same pair and volume", str(len(published)), same),
                figure("last round", "21", summary["rounds"]),
                figure("volume (MWh)", "12200", summary["volume"]),
                figure("average price", "365.18", summary["average_price"], PRICE),
                figure("stage two's average price", "365.79", average_price(later), PRICE),
                figure("average price without stage one", "365.52", alone, PRICE),
            )
        ]
    data = [
        series(index, name, ((t.round, t.price) for t in made), "markers")
        for index, (name, made) in enumerate(trades.items())
    ]
    return Paper(
        "Two-stage direct procurement",
        "Zhang, Zheng, Yao, Wang and Hu, An Agent-Based Two-Stage Trading Model for Direct "
        "Electricity Procurement of Large Consumers, Energies, 2019. Prices are in RMB/MWh.",
        "The consumers' two price columns are swapped in the paper's Table 1, and put right here. "
        "Its equations 5 and 6 divide by zero as printed, so we give both our reading of them, "
        "adaptive, and plain fixed steps. Neither yields its stage-two prices to the cent.",
        tables,
        [chart("Each trade's price", "round", "price (RMB/MWh)", data)],
    )


def _pairs(trades: list[Trade], round_: int) -> str:
    made = [t for t in trades if t.round == round_]
    sellers = " and ".join(dict.fromkeys(t.seller for t in made))
    return ", ".join(f"{t.buyer} {t.volume}" for t in made) + f" from {sellers or 'nobody'}"


def _price(trades: list[Trade], round_: int) -> Decimal | None:
    return average_price([t for t in trades if t.round == round_])
