"""Zhang, Gu and Li: iterative bidding among microgrids."""

from decimal import Decimal

from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import PRICE, Paper, chart, fact, figure, series

# By example: the paper's name for the case, and its winner, price in £/MWh and cycle.
PUBLISHED = {
    "microgrid": ("small steps", "S3", "34.4", 20),
    "microgrid-fast": ("large steps", "S3", "34.0", 9),
}


def reproduce(bench: Bench) -> Paper:
    """Run the paper's experiments, and mark each of its figures and claims."""
    findings, data = [], []
    for index, (example, (case, winner, price, cycle)) in enumerate(PUBLISHED.items()):
        result = bench.once(example)
        summary, sellers = result["summary"], ", ".join(t["seller"] for t in result["trades"])
        findings += [
            fact(f"{case}: winner", winner, sellers),
            figure(f"{case}: price (£/MWh)", price, summary["average_price"], PRICE),
            figure(f"{case}: cycles until all bids are final", str(cycle), summary["rounds"]),
        ]
        lowest = ((p["round"], p["price"]) for p in result["prices"])
        data.append(series(index, f"ours, {case}", lowest, "lines"))
    ends = [(cycle, Decimal(price)) for *_, price, cycle in PUBLISHED.values()]
    data.append(series(len(data), "paper's results", ends, "markers"))
    return Paper(
        "Reverse auction among microgrids",
        "Zhang, Gu and Li, Distributed Iterative Local Energy Bidding in Agent-Based Microgrids.",
        "Two inputs are fitted to these results, so a match shows only that the rules can yield "
        "them: how long a leader goes on shaving its bid, and the large steps, which the paper "
        "does not print. Our count includes the last cycle, which only repeats the winning bid.",
        {"The two cases": findings},
        [chart("The lowest bid", "cycle", "price (£/MWh)", data)],
    )
