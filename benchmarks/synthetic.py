"""Seeded synthetic books and scenarios. Files go in the working directory."""

import csv
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from random import Random
from typing import Any

import tomli_w

from gridparley.markets.clearing.orders import Order
from gridparley.markets.numbers import fix

SEED = 1
CENTS = range(2_000, 8_001)


def orders(count: int, resting: bool = False, lift: int = 0) -> Iterator[Order]:
    """Either side, 20.00 to 80.00, 1 to 100 units. Resting bids are under 50, and offers above.

    `lift` is added to every bid, so that more of the book trades.
    """
    random, middle = Random(f"{SEED} {resting}"), len(CENTS) // 2
    for number in range(count):
        buys = random.random() < 0.5
        cents = (CENTS[:middle] if buys else CENTS[middle + 1 :]) if resting else CENTS
        price = fix(Decimal(random.choice(cents)) / 100 + lift * buys)
        volume = Decimal(random.randint(1, 100))
        yield Order(f"{'r' if resting else 'o'}{number}", "buy" if buys else "sell", price, volume)


def book(count: int) -> Path:
    return write_table(f"synthetic-book-{count}", Order._fields, orders(count))


def pool(gencos: int, rounds: int) -> Path:
    """Capacities and costs span those of `chongqing`, and demand is as large a share: 62%."""
    random = Random(SEED)
    rows = [
        (f"gen{number}", "genco", random.randint(165, 1440), random.randint(3429, 5429) / 100)
        for number in range(gencos)
    ]
    volume = round(0.62 * sum(row[2] for row in rows))
    demand = {"volume": volume, "intercept": 240, "slope": round(180 / volume, 9)}
    market = {"kind": "pool", "rounds": rounds, "demand": demand}
    return _scenario(market, ("name", "role", "capacity", "cost"), rows)


def two_stage(agents: int, kind: str = "two-stage") -> Path:
    """Two consumers to a GenCo, with terms drawn from the ranges of `direct-procurement`."""
    random = Random(SEED)
    draw, rows = random.randint, []
    for number in range(agents):
        if number % 3:
            terms = f"con{number}", "consumer", draw(200, 3700), draw(300, 380), draw(390, 440)
        else:
            terms = f"gen{number}", "genco", draw(1300, 4200), draw(360, 460), draw(300, 340)
        rows.append((*terms, draw(2, 15) / 1000))
    columns = "name", "role", "volume", "initial_price", "reserve_price", "step"
    return _scenario({"kind": kind, "max_rounds": 30}, columns, rows)


def microgrids(agents: int) -> Path:
    """One period, in which a third are short. Prices and steps span those of `microgrid`."""
    draw, rows = Random(SEED).randint, []
    for number in range(agents):
        generation, demand = (draw(15, 40), draw(0, 10)) if number % 3 else (0, draw(5, 15))
        terms = generation, demand, draw(34, 45), draw(45, 50), draw(2, 6) / 10
        rows.append((f"grid{number}", "microgrid", *terms))
    columns = "name", "role", "generation", "demand", "cost", "initial_price", "step"
    return _scenario({"kind": "microgrid"}, columns, rows)


def bilateral(agents: int) -> Path:
    """Two periods, and three nodes to a GenCo. Demand rises by up to 20 between them."""
    draw, rows = Random(SEED).randint, []
    for number in range(agents):
        if number % 4:
            load = draw(20, 200)
            own = {"role": "consumer", "demand": [load, load + draw(0, 20)]}
        else:
            own = {"role": "genco", "capacity": draw(500, 900)}
        rows.append({"name": f"party{number}", **own})
    name = f"synthetic-bilateral-{agents}"
    keys = {"name": name, "seed": SEED, "market": {"kind": "bilateral", "periods": 2}}
    path = Path(f"{name}.toml")
    path.write_text(tomli_w.dumps(keys | {"agents": rows}), "utf-8")
    return path


def _scenario(market: dict[str, Any], columns: Iterable[str], rows: list[Any]) -> Path:
    name = f"synthetic-{market['kind']}-{len(rows)}"
    keys = {"name": name, "seed": SEED, "agents": write_table(name, columns, rows).name}
    path = Path(f"{name}.toml")
    path.write_text(tomli_w.dumps(keys | {"market": market}), "utf-8")
    return path


def write_table(name: str, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Path:
    path = Path(f"{name}.csv")
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(rows)
    return path
