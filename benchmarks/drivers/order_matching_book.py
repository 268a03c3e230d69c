"""order-matching on a stream of limit orders. Building them is not timed, and its log is off."""

import time
from datetime import datetime, timedelta

from harness import serve
from loguru import logger
from order_matching.enums import Side
from order_matching.matching_engine import MatchingEngine
from order_matching.order import LimitOrder
from order_matching.orders import Orders

START = datetime(2020, 1, 1)
BATCH = 10  # the same trades as one by one, and quicker than 1, 100 or all at once


def measure(orders):
    logger.remove()
    stream = [
        LimitOrder(
            side=Side[side.upper()], price=price, size=volume, order_id=name, trader_id=name,
            timestamp=START + timedelta(seconds=index), price_number_of_digits=2,
        )
        for index, (name, side, price, volume) in enumerate(orders)
    ]  # fmt: skip
    engine, trades = MatchingEngine(seed=1), []
    began = time.perf_counter()
    for first in range(0, len(stream), BATCH):
        batch = stream[first : first + BATCH]
        engine.place(Orders(batch))
        trades += engine.match(batch[-1].timestamp).trades
    return {
        "seconds": time.perf_counter() - began,
        "trades": [(t.incoming_order_id, t.book_order_id, t.size, t.price) for t in trades],
    }


if __name__ == "__main__":
    serve(measure)
