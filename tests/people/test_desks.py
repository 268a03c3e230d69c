"""A person in a strategy's place, in every market, on the local engine."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from gridparley.protocols.catalogue import BUILT_IN, find_design
from gridparley.protocols.core.forms import FormError, NumberField
from gridparley.protocols.core.person import Decision
from gridparley.scenarios.loading import load_scenario
from support.local import run_local
from support.people import SEATS, Game, filled, seated

WALL = {"market.call_ticks": 2, "market.ticks": 20, "market.think_s": 5.5}


def fact(game, name, label):
    facts = dict(game.person(name).view()["facts"])
    return Decimal(next(v for k, v in facts.items() if k.startswith(label)).replace(",", ""))


def row_of(result, name):
    return next(row for row in result["agents"] if row["agent"] == name)


def notices(messages):
    return [m for m in messages if m.content.type == "strategy-plays"]


def generous(name, view):
    """Gives in as far as the form allows, or else sends it as it stands."""
    for form in view["forms"]:
        if form["name"].startswith("order"):
            continue
        if form["name"] == "ticket" and view["panels"][1]["rows"]:
            continue
        fields = {field["name"]: field for row in form["rows"] for field in row["fields"]}
        if price := fields.get("price"):
            limit = price["most" if view["seat"]["role"] == "consumer" else "least"]
            return filled(form, price=limit or price["least"] or price["most"])
        return filled(form, form["buttons"][-1])
    return None


def test_every_built_in_market_has_a_desk_and_a_seat_in_these_tests():
    assert all(find_design(kind).desk and kind in SEATS for kind in BUILT_IN)


@pytest.mark.parametrize("kind", SEATS)
def test_when_time_runs_out_the_strategy_plays_and_says_so(kind):
    example, _, usual = SEATS[kind]
    name, absent = SEATS[kind][1], run_local(*seated(kind))
    alone = run_local(example, usual | {f"agents.{name}.human": False})
    assert absent.result["digest"] == alone.result["digest"]
    assert {(m.sender, m.content.reason) for m in notices(absent.messages)} == {
        (name, "time ran out")
    }


@pytest.mark.parametrize("kind", SEATS)
def test_a_person_trades_and_their_page_agrees_with_the_result(kind):
    game, name = Game(*seated(kind), generous), SEATS[kind][1]
    row = row_of(game.finish(), name)
    assert not notices(game.said)
    assert row["bought"] + row["sold"] > 0
    net = row["sold"] - row["bought"]
    assert fact(game, name, "Sold" if net > 0 else "Bought") == abs(net)
    if row["profit"] is None:
        assert fact(game, name, "Cash") == round(row["cash"], 2)
    else:
        assert fact(game, name, "Profit") == round(row["profit"], 2)


@pytest.mark.parametrize(
    ("example", "name", "more"),
    [
        ("spot-week", "*", {"time.periods": 48}),
        ("contracts-then-spot", "town", {"markets.contracts.settlement": "difference"}),
        ("contract-transfer", "*", {}),
        ("microgrid-day", "*", {}),
        ("ieee14-congested", "*", {"market.only_periods": 19}),
    ],
)
def test_the_profit_on_the_page_is_the_results_in_harder_cases(example, name, more):
    game = Game(example, {f"agents.{name}.human": True} | more, generous)
    result = game.finish()
    for person in game.scenario.setup.people:
        row = row_of(result, person)
        label, money = ("Cash", row["cash"]) if row["profit"] is None else ("Profit", row["profit"])
        assert abs(fact(game, person, label) - money) <= Decimal("0.01"), person


@pytest.mark.parametrize(
    ("kind", "price"),
    [
        ("pool", 40), ("two-stage", 333), ("lister", 444), ("negotiation", 333), ("microgrid", 44),
        ("continuous", 33),
    ],
)  # fmt: skip
def test_the_very_first_price_is_the_persons(kind, price):
    def once(name, view):
        if view["forms"] and not decided:
            decided.append(filled(view["forms"][0], price=price))
            return decided[0]

    decided = []
    game = Game(*seated(kind), once)
    game.finish()
    own = (m.content for m in game.said if m.sender == SEATS[kind][1])
    assert next(content.price for content in own if hasattr(content, "price")) == price


def test_a_curve_becomes_orders_with_a_price_for_each_period():
    def curve(name, view):
        if view["forms"]:
            steps = {"0 0 price": "46", "0 0 volume": "200", "0 1 volume": "999"}
            with pytest.raises(FormError, match="Step 2: give both"):
                game.send(name, filled(view["forms"][0], **steps, **{"0 1 price": ""}))
            return filled(view["forms"][0], **steps, **{"0 1 price": "50 " * 11 + "70,5"})

    game = Game(*seated("spot"), curve)
    game.finish()
    orders = next(
        m.content for m in game.said if m.sender == "coal" and m.performative == "propose"
    )
    assert (orders.price, orders.volume) == ([[46], [50] * 11 + [70.5]], [[200], [250]])


def test_a_curve_keeps_what_the_person_changed_and_follows_the_demand_otherwise():
    def play(name, view):
        if view["forms"]:
            offered.append(filled(view["forms"][0])["values"])
            return filled(view["forms"][0], **{"0 0 price": "77"})

    offered = []
    sloping = {"agents.town.slope": 1, "agents.town.value": 100, "agents.town.demand": [90, 60]}
    settings = {"agents.town.human": True, "agents.town.contracts": False}
    Game(
        "contracts-then-spot", settings | sloping | {"markets.day-ahead.delivery": 1}, play
    ).finish()
    assert [list(values.values()) for values in offered] == [
        ["85", "30", "55", "30", "25", "30"],
        ["77", "20", "70", "20", "50", "20"],
    ]


def test_a_price_past_the_reserve_and_an_answer_to_an_old_turn_are_refused():
    def play(name, view):
        if not view["forms"]:
            return None
        with pytest.raises(FormError, match="Price: the most is 400"):
            game.send(name, filled(view["forms"][0], price="400.01"))
        if seen:
            with pytest.raises(FormError, match="too late"):
                game.send(name, seen[-1])
        seen.append(filled(view["forms"][0]))
        return seen[-1]

    seen = []
    game = Game(*seated("two-stage"), play)
    game.finish()
    assert len(seen) == 4


def test_the_market_opens_when_the_last_person_arrives_or_else_after_join_s():
    def opened_at(*arrivals):
        def play(name, view):
            if name in arrivals and not game.person(name).arrived:
                return {"form": "arrive"}
            if view["state"] == "open":
                times.append(game._now)

        times = []
        game = Game("classroom", WALL | {"market.join_s": 100}, play)
        game.finish()
        return times[0]

    assert (opened_at("buyer", "seller"), opened_at("buyer")) == (0, 100)


def test_on_the_wall_clock_the_strategy_steps_in_only_for_a_person_with_no_order():
    def play(name, view):
        if name == "buyer" and view["forms"] and not view["panels"][1]["rows"]:
            return filled(view["forms"][0], price=1, volume=5)

    game = Game("classroom", WALL, play)
    result = game.finish()
    assert [m.sender for m in notices(game.said)] == ["seller"]
    first = next(m for m in game.said if m.sender == "seller" and m.content.type == "place")
    assert first.content.tick == 7
    assert (row_of(result, "buyer")["bought"], row_of(result, "seller")["sold"]) == (0, 100)


def test_a_person_can_hand_the_seat_over_and_take_it_back():
    def play(name, view):
        if view["forms"] and not game.person(name).taken:
            game.send(name, {"form": "hand-over"})
            return {"form": "take-back"}
        return filled(view["forms"][0], price=50) if view["forms"] else None

    game = Game(*seated("pool"), play)
    game.finish()
    offers = [
        m.content.price for m in game.said if (m.sender, m.performative) == ("gen0", "propose")
    ]
    assert offers == [Decimal("37.14"), 50, 50]
    assert [m.content.reason for m in notices(game.said)] == [
        "handed over, until the person is back"
    ]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(SEATS.keys() - {"bilateral"})), st.randoms(use_true_random=False))
def test_whatever_a_person_sends_the_agent_holds_and_keeps_its_reserve(kind, random):
    texts = ["", "0", "-1", "35", "40.5", "390", "1e3", "NaN", "9" * 12, "1 2", "0.0000001", "<b>"]

    def play(name, view):
        for form in view["forms"] if random.random() < 0.8 else ():
            decision = filled(form, random.choice(form["buttons"]))
            for field in decision["values"]:
                if random.random() < 0.4:
                    decision["values"][field] = random.choice(texts)
            try:
                game.person(name).vet(Decision(id="x", **decision))
            except FormError:
                continue
            return decision

    game = Game(*seated(kind), play)
    profit = row_of(game.finish(), SEATS[kind][1])["profit"]
    assert profit >= 0 or kind in ("spot", "calendar")  # where a strategy too may bid below cost


@pytest.mark.parametrize(
    ("text", "number"), [("41,5", "41.5"), (" −3 ", "-3"), (".5", "0.5"), ("0,125", "0.125")]
)
def test_numbers_as_people_type_them(text, number):
    assert NumberField("x", "X").read(text) == Decimal(number)


def test_a_comma_that_could_be_either_is_refused():
    with pytest.raises(FormError, match=r"write 1500 or 1\.500"):
        NumberField("x", "X").read("1,500")


def test_nobody_is_both_a_person_and_an_outside_program():
    with pytest.raises(InputError, match="human: an external agent is a program"):
        load_scenario("classroom", {"agents.buyer.external": True})
