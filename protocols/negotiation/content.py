"""What negotiators say to each other and to the exchange."""

from typing import Literal

from gridparley.authoring import Content
from gridparley.markets.numbers import Price, Volume
from gridparley.protocols.two_stage.conversation import Contract

# In deadlines. Each waits one longer than those it waits for, so that an agent which was kept
# waiting by an absent one is never itself taken for absent.
SELLER_WAITS, BUYER_WAITS, EXCHANGE_WAITS = 1, 2, 3


class OpenRound(Content):
    """Exchange one message with each of these peers, and then answer with a `report`."""

    type: Literal["open-round"] = "open-round"
    round: int
    peers: tuple[str, ...]


class PeerLeft(Content):
    """This peer has left the market: do not wait for it."""

    type: Literal["peer-left"] = "peer-left"
    name: str


class Overture(Content):
    """A consumer's price, and the volume it still needs. It binds nobody."""

    type: Literal["overture"] = "overture"
    round: int
    price: Price
    volume: Volume


class Counteroffer(Content):
    """A GenCo's price for any part of this volume, unless it is sold to another first."""

    type: Literal["counteroffer"] = "counteroffer"
    price: Price
    volume: Volume


class Acceptance(Content):
    """The consumer takes up to this volume at the counteroffer's price, and sets it aside."""

    type: Literal["acceptance"] = "acceptance"
    round: int
    volume: Volume


class Signature(Content):
    """The GenCo signs for this much of what was accepted."""

    type: Literal["signature"] = "signature"
    volume: Volume


class Report(Content):
    """The contracts signed in this round, whether they are its last, and who stayed silent."""

    type: Literal["report"] = "report"
    contracts: tuple[Contract, ...] = ()
    finished: bool = False
    unheard: tuple[str, ...] = ()


class Registration(Content):
    """The contracts of this round that both sides reported. Any other is void."""

    type: Literal["registration"] = "registration"
    contracts: tuple[Contract, ...]
