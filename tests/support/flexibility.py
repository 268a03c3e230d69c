"""A market as another package would bring it: aggregators sell flexibility to a grid company."""

from typing import Literal

from gridparley import authoring as gp


class FlexRules(gp.Rules):
    need: gp.Volume


class FlexTerms(gp.Declared):
    volume: gp.Volume = 1
    price: gp.Price = 0


class Tender(gp.Content):
    type: Literal["tender"] = "tender"


class Flexibility(gp.Content):
    type: Literal["flexibility"] = "flexibility"
    volume: gp.Volume
    price: gp.Price


class AsWritten(gp.Strategy):
    def price(self):
        return self.agent.price + self.random.randrange(3)


class Aggregator(gp.Participant):
    @gp.on("cfp", Tender, gp.EXCHANGE)
    def called(self, message):
        offer = Flexibility(volume=self.terms.volume, price=self.strategy.price())
        self.reply(message, "propose", offer)

    @gp.on("accept-proposal", Flexibility, gp.EXCHANGE)
    def accepted(self, message):
        self.reply(message, "inform", gp.DONE)


class Tenderer(gp.Exchange):
    @gp.on("propose", Flexibility, "aggregator")
    def proposed(self, message):
        self.answer(message)

    def run(self):
        self.round, left, (buyer,) = 1, self.rules.need, self.setup.named("Grid Co.")
        calls = dict.fromkeys(self.setup.named("aggregator"), Tender())
        offers = yield from self.ask(calls, Flexibility, gp.CONTRACT_NET)
        for name, offer in sorted(offers.items(), key=lambda item: item[1].content.price):
            if volume := min(left, offer.content.volume):
                price, left = offer.content.price, left - volume
                self.book(gp.Trade(1, 1, buyer, name, volume, price), [offer])
                self.accept(name, Flexibility(volume=volume, price=price))


def pictures(setup, ledger):
    import plotly.graph_objects as go

    sold = go.Bar(x=[t.seller for t in ledger.trades], y=[t.volume for t in ledger.trades])
    yield go.Figure(sold, layout_title_text="Flexibility <bought>")
    offers = list(ledger.said("propose", "flexibility"))
    prices = [float(offer.content["price"]) for offer in offers]
    yield "Prices asked", go.Figure(go.Scatter(x=[offer.sender for offer in offers], y=prices))


DESIGN = gp.MarketDesign(
    rules=FlexRules,
    terms={"aggregator": FlexTerms, "Grid Co.": FlexTerms},
    strategy=AsWritten,
    strategies={"as-written": AsWritten},
    exchange=Tenderer,
    participants={"aggregator": Aggregator, "Grid Co.": gp.Participant},
    buying_roles=("Grid Co.",),
    pictures=pictures,
)
