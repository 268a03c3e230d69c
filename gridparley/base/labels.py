"""The words and units under which people read a result's figures."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.base.display import is_number, shown


class Label(NamedTuple):
    """What people read in place of a figure's key.

    Attributes:
        words: Its name, such as "Early price".
        unit: `energy`, `power`, `price` or `money` for the scenario's own units, `share` for a
            fraction that is shown in percent, or any other text as it is.
        meaning: A sentence for a reader who does not know the figure.

    Example:
        labels={"uptake": Label("Uptake", "share", "The part of the offers that was taken.")}
    """

    words: str
    unit: str = ""
    meaning: str = ""


# The figures that the core makes, or that several markets share.
COMMON = {
    "volume": Label("Volume", "energy"),
    "price": Label("Price", "price"),
    "average_price": Label("Average price", "price", "Weighted by volume."),
    "settled_price": Label("Settled price", "price", "The mean of the last quarter of the rounds."),
    "bought": Label("Bought", "energy"),
    "sold": Label("Sold", "energy"),
    "cash": Label("Cash", "money", "What was received, less what was paid."),
    "profit": Label("Profit", "money"),
    "cost": Label("Cost", "money", "The true cost of production."),
    "welfare": Label("Welfare", "money", "What all gained from trade, by their private terms."),
    "declared_welfare": Label("Declared welfare", "money", "The gain from trade, by the bids."),
    "efficiency": Label("Efficiency", "share", "The welfare, as a share of the most possible."),
    "consumer_surplus": Label("Consumers' surplus", "money", "Their part of the welfare."),
    "genco_surplus": Label("GenCos' surplus", "money", "Their part of the welfare."),
    "consumer_share": Label("Consumers' share", "share", "Their share of the welfare."),
    "congestion_rent": Label("Congestion rent", "money", "What buyers paid beyond sellers' pay."),
    "unserved": Label("Unserved demand", "energy"),
    "shortfall": Label("Shortfall", "energy", "Energy that was sold and not delivered."),
    "surplus": Label("Surplus", "energy", "Energy that was delivered beyond what was sold."),
    "late_answers": Label("Late answers", "", "Answers that the network made miss their round."),
    "curtailed": Label("Curtailed", "energy"),
    "curtailed_value": Label("Curtailed value", "money"),
    "reallocated": Label("Reallocated", "energy"),
    "extra_payment": Label("Extra payment", "money"),
    "redispatch_cost": Label("Redispatch cost", "money"),
    "shed": Label("Load shed", "energy"),
    "flow": Label("Flow", "power"),
}
# A figure without a label may still tell its unit by its last word, as `peak_price` does.
_TELLING = ("volume", "price", "welfare", "profit", "cost", "cash")


class Labels:
    """The labels of one run or sweep: those of its designs, in its units."""

    def __init__(self, units: Mapping[str, str] | None, *own: Mapping[str, Label]) -> None:
        energy, currency = (units["energy"], units["currency"]) if units else ("", "")
        price = f"{currency}/{energy}" if currency else energy and f"per {energy}"
        self._units = {"energy": energy, "price": price, "money": currency, "share": "%"}
        self._units["power"] = energy[:-1] if energy.endswith("Wh") else energy and f"{energy}/h"
        self._known = COMMON | {key: label for labels in own for key, label in labels.items()}

    def label(self, key: str) -> Label:
        """A dotted key, as `agents.gen5.profit`, is a figure of what its middle names."""
        if key in self._known:
            return self._known[key]
        table, _, rest = key.partition(".")
        if not rest or " " in table:
            last = key.rpartition("_")[2]
            return Label(plain_words(key), COMMON[last].unit if last in _TELLING else "")
        whose, _, own = rest.rpartition(".")
        if not whose:
            return self.label(table)._replace(words=f"{self.words(table)}: {self.words(own)}")
        if table == "statements":
            whose = " in ".join(whose.rsplit(".", 1))
        link = "in" if table == "markets" else "by" if own in ("bought", "sold") else "of"
        return self.label(own)._replace(words=f"{self.words(own)} {link} {whose}")

    def words(self, key: str) -> str:
        """As `Average price`."""
        return self.label(key).words

    def unit(self, key: str) -> str:
        """As `EUR/MWh`; empty if it has none."""
        unit = self.label(key).unit
        return self._units.get(unit, unit)

    def title(self, key: str) -> str:
        """As `Average price (EUR/MWh)`, above numbers that are `scaled`."""
        return f"{self.words(key)} ({unit})" if (unit := self.unit(key)) else self.words(key)

    def scaled(self, key: str, value: Any) -> Any:
        """The value in its label's unit: a share in percent."""
        if is_number(value) and self.label(key).unit == "share":
            sign, digits, exponent = Decimal(str(value)).as_tuple()
            return Decimal((sign, digits, int(exponent) + 2)) if digits else value
        return value

    def with_unit(self, key: str, text: str) -> str:
        """A number that is already `scaled` and shown, followed by its unit."""
        unit = self.unit(key)
        return f"{text}{unit}" if unit == "%" else f"{text} {unit}".rstrip()

    def amount(self, key: str, value: Any, signed: bool = False) -> str:
        """As `41.25 EUR/MWh` or `99.44%`."""
        text = shown(self.scaled(key, value), signed)
        return self.with_unit(key, text) if is_number(value) else text


def plain_words(key: str) -> str:
    """A key that has no label, as `Price max` for `price_max`."""
    return key[:1].upper() + key[1:].replace("_", " ")


def in_sentence(words: str) -> str:
    """A label without its first capital, unless it is a name such as GenCo or HHI."""
    first = words.partition(" ")[0]
    return words if first[1:] != first[1:].lower() else words[:1].lower() + words[1:]
