"""Liu, Yan, Shi, Zhu and Pu (2012): uniform against pay-as-bid pricing in a pool."""

from collections.abc import Iterator

from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import Claim, Paper, chart, exceeds, figure, series

EXAMPLE = "chongqing"
CEILING = 47  # $/MWh, just under the cost of the first GenCo that is left out
REACHED = {"gen5": 20, "gen2": 50, "gen0": 70, "gen1": 90}  # the round, under pay-as-bid
DEVIATION = {"uniform": "1.98", "pay-as-bid": "0.76"}

Strategies = dict[str, dict[str, str]]  # agents' keys, by name

READINGS: Strategies = {
    "profit-follow": {"strategy": "profit-follow"},
    **{
        f"hill-climb, {move} when flat": {"strategy": "hill-climb", "when_flat": move}
        for move in ("hold", "continue", "reverse")
    },
}
LEARNERS: Strategies = {name: {"strategy": name} for name in ("roth-erev", "q-learning")}


def reproduce(bench: Bench) -> Paper:
    """Run the paper's experiments, and mark each of its figures and claims."""
    results = {rule: bench.once(EXAMPLE, {"market.pricing": rule}) for rule in DEVIATION}
    proposals = bench.proposals(EXAMPLE, {"market.pricing": "pay-as-bid"})
    findings, offers = [], []
    for index, (genco, round_) in enumerate(REACHED.items()):
        asked = [(m.round, m.content.price) for m in proposals if m.sender == genco]
        ours = next((number for number, price in asked if price >= CEILING), None)
        findings.append(figure(f"pay-as-bid: round when {genco} asks 47.0", str(round_), ours))
        offers.append(series(index, genco, asked, "lines"))
    offers.append(series(len(offers), "paper", ((r, CEILING) for r in REACHED.values()), "markers"))
    for rule, deviation in DEVIATION.items():
        ours = results[rule]["summary"]["settled_volatility"]
        findings.append(figure(f"{rule}: deviation of the settled price", deviation, ours))
    tables = {
        "Its figures, with profit-follow": findings,
        "Its three claims, under each reading of its rule": list(_claims(bench, READINGS)),
        "The same claims, under other learners": list(_claims(bench, LEARNERS)),
    }
    prices = [
        series(index, rule, ((p["round"], p["price"]) for p in result["prices"]), "lines")
        for index, (rule, result) in enumerate(results.items())
    ]
    return Paper(
        "Pool with learning generators",
        "Liu, Yan, Shi, Zhu and Pu, Multi-agent based experimental analysis on bidding mechanism "
        "in electricity auction markets, Electrical Power and Energy Systems, 2012. Prices are "
        "in $/MWh.",
        "Our price step is a tenth of the printed one, fitted to the four rounds in the first "
        "rows. The paper states its learning rule in two ways, profit-follow and hill-climb, and "
        "does not say what the second does when profit is flat. Roth-Erev and Q-learning are not "
        "the paper's: they show whether its claims outlast its rule. Early is the first 20 "
        "rounds, and settled the last quarter.",
        tables,
        [
            chart("The market price", "round", "price ($/MWh)", prices, "With profit-follow."),
            chart("Each GenCo's offer", "round", "price ($/MWh)", offers, "Under pay-as-bid."),
        ],
    )


def _claims(bench: Bench, strategies: Strategies) -> Iterator[Claim]:
    for name, keys in strategies.items():
        settings = {f"agents.*.{key}": value for key, value in keys.items()}
        uniform, as_bid = (
            bench.over_seeds(EXAMPLE, {**settings, "market.pricing": rule}) for rule in DEVIATION
        )
        for claim, key, larger, smaller in (
            ("uniform is dearer early", "early_price", uniform, as_bid),
            ("pay-as-bid is dearer once settled", "settled_price", as_bid, uniform),
            ("uniform deviates more once settled", "settled_volatility", uniform, as_bid),
        ):
            yield exceeds(f"{name}: {claim}", larger[key], smaller[key])
