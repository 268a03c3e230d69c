"""The keys of the negotiation market. Its agents have those of the two-stage market."""

from gridparley.markets.terms import Rounds, Rules


class NegotiationRules(Rules):
    """The keys of `[market]` in a negotiation."""

    max_rounds: Rounds = 30
