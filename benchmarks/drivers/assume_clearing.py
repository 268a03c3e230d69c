"""ASSUME's pay-as-clear on one book. Building the orders is not timed."""

import statistics
import time
from datetime import datetime, timedelta

from assume import MarketConfig, MarketProduct
from assume.markets.clearing_algorithms.simple import PayAsClearRole
from dateutil import rrule
from harness import serve

START, HOUR = datetime(2020, 1, 1), timedelta(hours=1)


def measure(orders, repeats):
    market = MarketConfig(
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=START, until=START + HOUR),
        market_products=[MarketProduct(HOUR, 1, HOUR)],
    )
    product = {"start_time": START, "end_time": START + HOUR, "only_hours": None}
    seconds = []
    for _ in range(repeats):
        role = PayAsClearRole(market)
        book = [
            {"bid_id": name, "price": price, "volume": volume if side == "sell" else -volume}
            | product
            for name, side, price, volume in orders
        ]
        began = time.perf_counter()
        (meta,) = role.clear(book, [tuple(product.values())])[2]
        seconds.append(time.perf_counter() - began)
    return {
        "seconds": statistics.median(seconds),
        "price": meta["max_price"],
        "volume": meta["supply_volume"],
    }


if __name__ == "__main__":
    serve(measure)
