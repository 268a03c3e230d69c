"""A small scenario of each market, and a player for one seat in it, written from the manual.

A player shares no code with the product. It takes and gives plain JSON, and does no I/O.
"""

import copy
import itertools
import socket
from decimal import Decimal
from typing import NamedTuple

SEAT, PRICE, VOLUME = "g", 50, 100
DONE = {"type": "done"}

_GENCO = {"name": SEAT, "role": "genco"}
_FIRM = {"volume": VOLUME, "initial_price": PRICE, "reserve_price": PRICE, "step": 0}
_BUYER = {"role": "consumer", "reserve_price": 70, "step": 0.1}
_TRADERS = [
    _GENCO | _FIRM,
    _BUYER | {"name": "c1", "volume": 60, "initial_price": 45},
    _BUYER | {"name": "c2", "volume": 30, "initial_price": 35},
]
_PLANT = _GENCO | {"capacity": VOLUME, "cost": PRICE, "strategy": "marginal-cost"}
_RIVAL = _PLANT | {"name": "rival", "cost": 60}
_TOWN = {"name": "town", "role": "consumer", "demand": [150, 0, 80]}
_GRID = {"role": "microgrid", "generation": 10}


class Small(NamedTuple):
    keys: dict
    mirrored: bool = True  # the player does just what the seat's own strategy would

    @property
    def outside(self):
        keys = copy.deepcopy(self.keys)
        keys["agents"][0]["external"] = True
        return keys


def _small(kind, agents, mirrored=True, **rules):
    return Small({"market": {"kind": kind, "deadline_s": 100, **rules}, "agents": agents}, mirrored)


MARKETS = {
    "two-stage": _small("two-stage", _TRADERS, max_rounds=8),
    "listing": _small("listing", _TRADERS, max_rounds=8),
    "negotiation": _small("negotiation", _TRADERS[:2], max_rounds=8),
    "continuous": _small("continuous", _TRADERS, False, ticks=8),
    "pool": _small(
        "pool", [_PLANT, _RIVAL], rounds=4, demand={"volume": 150, "intercept": 200, "slope": 1}
    ),
    "spot": _small("spot", [_PLANT, _RIVAL, _TOWN], periods=3, delivery=1),
    "microgrid": _small(
        "microgrid",
        [
            _GRID | {"name": SEAT, "cost": PRICE, "initial_price": PRICE, "step": 1},
            _GRID | {"name": "rival", "cost": 53, "initial_price": 56, "step": 1},
            {"name": "town", "role": "microgrid", "demand": 10, "cost": 60},
        ],
        periods=2,
    ),
    "bilateral": _small(
        "bilateral",
        [_GENCO | {"capacity": VOLUME}, _TOWN | {"demand": [90, 80]}],
        False,
        periods=2,
        start_price={"low": 20, "high": 40},
    ),
    "calendar": Small(
        {
            "time": {"periods": 3},
            "markets": [
                {"name": "contracts", "kind": "two-stage", "delivery": "all", "deadline_s": 100},
                {"name": "day-ahead", "kind": "spot", "deadline_s": 100},
            ],
            "agents": [
                _GENCO | {"capacity": VOLUME, "cost": PRICE, "contracts": _FIRM},
                _TOWN | {"contracts": {"volume": 60, "initial_price": 55, "reserve_price": 70}},
            ],
        },
        False,
    ),
}


class Said(NamedTuple):
    to: str
    fields: dict
    content: dict


class Player:
    """Sells at one price. `sold` is what it has been told that it sold."""

    def __init__(self, kind):
        self.kind, self.sold, self.closed = kind, Decimal(0), False
        self._ids, self._out = itertools.count(1), []
        self._call = self._approach = self._subscription = None

    def start(self):
        if self.kind == "continuous":
            self._subscription = self._open("exchange", "subscribe", "fipa-subscribe", type="watch")
        self._open("df", "request", "fipa-request", type="register")
        return self._said()

    def take(self, sender, fields, content):
        self._message = sender, fields
        handler = getattr(self, "on_" + content["type"].replace("-", "_"), None)
        if handler:
            handler(content)
        if fields["performative"] == "accept-proposal" and sender in ("exchange", "iso"):
            self._reply("inform", **DONE)
        return self._said()

    def _said(self):
        said, self._out = self._out, []
        return said

    def _open(self, to, performative, protocol, conversation=None, **content):
        conversation = conversation or f"own-{next(self._ids)}"
        fields = {"performative": performative, "protocol": protocol}
        self._out.append(Said(to, fields | {"conversation-id": conversation}, content))
        return conversation

    def _reply(self, performative, to=None, **content):
        sender, asked = to or self._message
        fields = {key: asked[key] for key in ("protocol", "conversation-id")}
        fields |= {"performative": performative, "in-reply-to": asked["reply-with"]}
        self._out.append(Said(sender, fields, content))

    def _count(self, volumes):
        self.sold += sum(Decimal(str(volume)) for volume in volumes)

    @property
    def _left(self):
        return str(VOLUME - self.sold)

    def on_close(self, content):
        self._reply("inform", **DONE)
        self.closed = True

    # The two-stage market and listing.

    def on_call_for_bids(self, content):
        self._reply("propose", type="bid", price=PRICE, volume=self._left)

    def on_call_for_listings(self, content):
        self._reply("propose", type="listing", price=PRICE, volume=self._left)

    def on_award(self, content):
        self._count(contract["volume"] for contract in content["contracts"])

    # The pool, the microgrids and the spot auction.

    def on_call_for_offers(self, content):
        self._reply("propose", type="offer", price=PRICE, volume=VOLUME)

    def on_dispatch(self, content):
        self._count([content["volume"]])

    def on_open_period(self, content):
        self._reply("inform", **DONE)

    def on_call_for_supply(self, content):
        self._reply("propose", type="offer", price=PRICE)

    on_supply = on_dispatch

    def on_call_for_orders(self, content):
        self._periods = content["periods"]
        columns = {"asset": [SEAT], "side": ["sell"], "price": [[PRICE]], "volume": [[VOLUME]]}
        self._reply("propose", type="orders", **columns)

    def on_awards(self, content):
        if self.kind == "spot":
            self._count(content["filled"][0])

    # The bilateral market.

    def on_call_for_opening(self, content):
        prices = [price + 10_000_000 for price in content["start_prices"]]
        self._reply("propose", type="pair-offers", prices=prices)

    def on_call_for_concessions(self, content):
        self._reply("propose", type="pair-offers", prices=content["prices"])

    def on_contracts(self, content):
        self._count(trade[4] for trade in content["contracts"])

    # The continuous market.

    def on_turn(self, content):
        stamp = {"owner": SEAT, "tick": content["tick"], "id": "a"}
        order = "exchange", "request", "fipa-request"
        if content["tick"] == 1:
            self._open(*order, type="place", side="sell", price=PRICE + 1, volume=VOLUME, **stamp)
        elif content["tick"] == 2:
            self._open(*order, type="reprice", price=PRICE, **stamp)
        elif content["tick"] == 4:
            self._open("exchange", "cancel", "fipa-subscribe", self._subscription, type="watch")
        self._reply("inform", type="end-turn")

    def on_order_report(self, content):
        self._count(fill["volume"] for fill in content["fills"])

    # Negotiation, with one consumer, whose message may overtake the exchange's.

    def on_open_round(self, content):
        self._call = self._message
        self._bargain()

    def on_overture(self, content):
        self._approach = self._message, content
        self._bargain()

    on_acceptance = on_overture
    on_registration = on_award

    def _bargain(self):
        if not (self._call and self._approach):
            return
        call, (approach, content), signed = self._call, self._approach, []
        self._call = self._approach = None
        if content["type"] == "overture":
            self._price = str(max(PRICE, Decimal(content["price"])))
            offer = {"price": self._price, "volume": self._left}
            self._reply("propose", approach, type="counteroffer", **offer)
        else:
            volume = content["volume"]
            self._reply("inform", approach, type="signature", volume=volume)
            signed = [{"counterparty": approach[0], "volume": volume, "price": self._price}]
        self._reply("inform", call, type="report", contracts=signed)

    # A calendar.

    def on_session_outcome(self, content):
        if content["market"] == "day-ahead":
            self._count(content["sold"] * (3 // len(content["sold"])))

    def on_read_meter(self, content):
        self._reply("refuse", type="reason", reason="no meter")


def sold_in(trades):
    """What the seat sold less what it bought, in the rows of a result."""
    sign = {(True, False): 1, (False, True): -1, (False, False): 0}
    return sum(
        sign[row["seller"] == SEAT, row["buyer"] == SEAT] * Decimal(str(row["volume"]))
        for row in trades
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
