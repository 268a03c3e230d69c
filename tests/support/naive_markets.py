"""Slow, literal versions of the clearing rules, in exact fractions, to compare ours with."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

from hypothesis import strategies as st

from gridparley.markets.clearing.orders import Order
from gridparley.markets.numbers import exact


def order(name, side, price, volume):
    return Order(name, side, exact(price), exact(volume))


# Few prices, so that ties are the rule; zero and negative ones among them.
sides = st.sampled_from(["buy", "sell"])
prices = st.integers(-4, 6).map(lambda n: Decimal(n) / 2)
volumes = st.integers(1, 60).map(lambda n: Decimal(n) / 10)
books = st.lists(st.tuples(sides, prices, volumes), max_size=14).map(
    lambda rows: [order(f"o{i}", *row) for i, row in enumerate(rows)]
)


def fills(trades):
    """The volume that each order traded."""
    filled = Counter()
    for trade in trades:
        filled[trade.buyer] += trade.volume
        filled[trade.seller] += trade.volume
    return filled


def all_pairs_call(orders):
    """Steps 1 to 4 of Yu et al.: the volume of each pair of a bid and an offer."""
    left = {o: Fraction(o.volume) for o in orders}
    pairs = [(b, s) for b in orders if b.side == "buy" for s in orders if s.side == "sell"]
    contracts = {}
    for gap in sorted({b.price - s.price for b, s in pairs if b.price >= s.price}, reverse=True):
        group = [(b, s) for b, s in pairs if b.price - s.price == gap and left[b] and left[s]]
        wanted = sum(left[b] for b in {b for b, _ in group})
        offered = sum(left[s] for s in {s for _, s in group})
        made = {
            (b, s): min(wanted, offered) * left[b] / wanted * left[s] / offered for b, s in group
        }
        for (b, s), volume in made.items():
            left[b] -= volume
            left[s] -= volume
        contracts.update(made)
    return contracts


class ListBook:
    """An order book that is one list, searched from end to end for every match."""

    def __init__(self):
        self.resting = []

    def place(self, new):
        made = []
        sign = 1 if new.side == "buy" else -1
        while new.volume:
            others = [
                o for o in self.resting if o.side != new.side and sign * (new.price - o.price) >= 0
            ]
            if not others:
                self.resting.append(new)
                break
            best = min(others, key=lambda o: sign * o.price)
            volume = min(new.volume, best.volume)
            bid, offer = (new, best)[::sign]
            made.append((bid.id, offer.id, volume, (bid.price + offer.price) / 2))
            new = new._replace(volume=new.volume - volume)
            self.resting[self.resting.index(best)] = best._replace(volume=best.volume - volume)
            self.resting = [o for o in self.resting if o.volume]
        return made

    def cancel(self, name):
        left = sum(o.volume for o in self.resting if o.id == name)
        self.resting = [o for o in self.resting if o.id != name]
        return left

    def depth(self, side, count):
        levels = Counter()
        for o in self.resting:
            if o.side == side:
                levels[o.price] += o.volume
        return sorted(levels.items(), reverse=side == "buy")[:count]
