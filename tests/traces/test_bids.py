"""What became of each bid, and why, in every market."""

import dataclasses
import json
from collections import Counter
from decimal import Decimal

import pytest
from click.testing import CliRunner

import gridparley as gp
from gridparley.cli import main
from gridparley.engines.local import run_in_memory
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.coordinator import LATE
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.bids import Bids
from gridparley.traces.describing import Delivery
from gridparley.traces.query import Filter
from gridparley.traces.rounds import Rounds
from gridparley.traces.trace import Trace
from support.inspecting import alter, record, troubled

CENT = Decimal("0.01")


def bids_of(run, agent, **chosen):
    with Trace(run) as trace:
        return [placed.bid for placed in Bids(Rounds(trace), agent, Filter(**chosen))]


def why(*arguments, status=0):
    done = CliRunner().invoke(main, ["why", *map(str, arguments)])
    assert done.exit_code == status, done.output
    return done.output


@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("direct-procurement", {}), ("negotiation", {}), ("listing", {}), ("contract-transfer", {}),
        ("microgrid-day", {}), ("far-traders", {}), ("bilateral-3x2", {}), ("two-zones", {}),
        ("ieee14-congested", {}), ("yunnan-month", {}), ("chongqing", {"market.rounds": 20}),
    ],
)  # fmt: skip
def test_the_bids_add_up_to_the_trades_and_each_loss_has_a_reason(tmp_path, example, settings):
    with Trace(record(example, tmp_path, settings)) as trace:
        rounds, traded = Rounds(trace), Counter()
        for trade in trace.ledger().trades:
            traded.update({trade.buyer: trade.volume, trade.seller: trade.volume})
        for agent in list(trace.setup.seats)[::2]:
            bids = [placed.bid for placed in Bids(rounds, agent, Filter())]
            assert sum(bid.traded for bid in bids) == traded[agent]
            for bid in bids:
                assert (bid.outcome == "won") == (not bid.why)
                assert bid.outcome != "won" or bid.traded == bid.volume
                if (
                    bid.outcome == "price"
                    and None not in (bid.needed, bid.price)
                    and not bid.traded
                ):
                    assert (
                        bid.needed <= bid.price if bid.side == "sell" else bid.needed >= bid.price
                    )


def sealed(price, **market):
    rows = [("a", "genco", 20, 10), ("b", "genco", 30, 10), ("c", "genco", price, 10)]
    rows += [("x", "consumer", 50, 15), ("y", "consumer", 25, 10)]
    agents = [
        {"name": n, "role": role, "initial_price": p, "reserve_price": p, "volume": v}
        for n, role, p, v in rows
    ]
    return {"market": {"kind": "two-stage", "stages": "centralized", **market}, "agents": agents}


def plants(price, market, *more):
    agents = [
        {"name": name, "role": "genco", "cost": cost, "capacity": 10}
        for name, cost in (("a", 20), ("b", 30), ("c", price))
    ]
    return {"market": market, "agents": [*agents, *more]}


def spot(price):
    town = {"name": "town", "role": "consumer", "demand": 15}
    return plants(price, {"kind": "spot", "periods": 1}, town)


def pool(price, intercept=100):
    demand = {"volume": 15, "intercept": intercept, "slope": 1}
    scenario = plants(price, {"kind": "pool", "rounds": 1, "demand": demand})
    return scenario | {"agents": [a | {"strategy": "marginal-cost"} for a in scenario["agents"]]}


def microgrid(price):
    agents = [
        {"name": name, "role": "microgrid", "cost": cost, "initial_price": cost, "generation": 20}
        | {"demand": 0}
        for name, cost in (("b", 30), ("c", price))
    ]
    agents.append({"name": "x", "role": "microgrid", "cost": 60, "generation": 0, "demand": 10})
    return {"market": {"kind": "microgrid"}, "agents": agents}


def continuous(price):
    agents = sealed(price)["agents"]
    return {"market": {"kind": "continuous", "ticks": 1}, "agents": agents}


@pytest.mark.parametrize(
    ("scenario", "needed"),
    [(sealed, 30), (spot, 30), (pool, 30), (lambda p: pool(p, 35), 25), (microgrid, 30)],
)
def test_the_price_that_a_bid_needed_is_where_it_begins_to_sell(tmp_path, scenario, needed):
    lost = bids_of(record(scenario(40), tmp_path), "c")[-1]
    assert (lost.outcome, lost.traded, lost.needed) == ("price", 0, needed)
    assert f" {needed}," in lost.why or f" {needed} " in lost.why
    for price, sells in ((needed - CENT, True), (needed + CENT, False)):
        trades = run_in_memory(load_scenario(scenario(price)))["trades"]
        assert any(trade["seller"] == "c" for trade in trades) == sells


@pytest.mark.parametrize("scenario", [sealed, spot, pool, microgrid])
def test_a_tie_is_called_one(tmp_path, scenario):
    run = record(scenario(30), tmp_path)
    short = [bid for name in "bc" if (bid := bids_of(run, name)[-1]).outcome != "won"]
    assert (short[-1].outcome, short[-1].needed) == ("tie", 30)


@pytest.mark.parametrize("scenario", [sealed(40), pool(40), continuous(40)])
def test_the_isos_cut_is_named_with_its_cause(tmp_path, scenario):
    grid = {"caps": {"a": 4}}
    (bid, *_) = bids_of(record(scenario | {"grid": grid}, tmp_path), "a")
    assert (bid.outcome, bid.traded) == ("iso", 4)
    assert bid.why == "The ISO cut it from 10 to 4: as traded, a sells 10, above its cap of 4."


def test_a_redispatch_explains_the_offer_that_fell_and_the_one_that_rose(tmp_path):
    run = record("pjm-5-bus", tmp_path, {"market.pricing": "uniform"})
    (lowered,), (raised,) = bids_of(run, "brighton"), bids_of(run, "solitude")
    assert (lowered.outcome, raised.outcome) == ("iso", "iso")
    assert lowered.why.startswith(f"The ISO cut it from 600 to {lowered.traded}: as traded, line ")
    assert raised.why.startswith(f"The ISO raised it from 190 to {raised.traded}")


@pytest.mark.parametrize("scenario", [sealed(10), spot(10), pool(10), microgrid(10)])
def test_a_late_bid_says_how_late(tmp_path, scenario):
    settings = {"agents.c.latency_ms": 700, "market.deadline_s": 1}
    late = bids_of(record(scenario, tmp_path, settings), "c")[-1]
    assert (late.outcome, late.traded) == ("late", 0)
    assert late.why == "Its simulated round trip took 1,400 ms, past the deadline of 1 s."


def test_a_member_whose_market_data_never_came_in_time_is_late(tmp_path):
    run = record(
        "far-traders", tmp_path, {"agents.remote.latency_ms": 9000, "market.deadline_s": 1}
    )
    assert [bid.outcome for bid in bids_of(run, "remote", rounds=(5, 5))] == ["late"]


def test_a_trade_that_the_iso_has_not_checked_is_still_open(tmp_path):
    run = record(sealed(40) | {"grid": {"caps": {"a": 4}}}, tmp_path)
    alter(run, "DELETE FROM events WHERE kind IN ('note', 'trade', 'closed')")
    assert [bid.outcome for name in "ac" for bid in bids_of(run, name)] == ["open", "price"]


def test_an_absence_and_a_refusal_are_reasons_too(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from gridparley.strategies import TraderStrategy\n"
        "class Broken(TraderStrategy):\n    def bid(self, situation):\n        return 1 / 0\n"
    )
    settings = {"agents.gen1.strategy": f"{tmp_path / 'broken.py'}:Broken"}
    run = record("direct-procurement", tmp_path / "run", settings)
    (gone,) = bids_of(run, "gen1", rounds=(5, 5))
    assert gone.outcome == "absent"
    assert "round 1" in gone.why and "ZeroDivisionError" in gone.why
    last = bids_of(troubled(run, tmp_path / "troubled"), "con1")[-1]
    assert (last.outcome, last.why) == ("refused", "It was not understood: malformed: not JSON.")


def test_a_bid_that_was_rejected_as_late_does_not_count(tmp_path):
    run = record(pool(40), tmp_path)
    alter(
        run,
        f"""UPDATE messages SET content = '{LATE.model_dump_json()}'
        WHERE receiver = 'c' AND performative = 'reject-proposal';
        INSERT INTO events VALUES (NULL, 'exchange', 999, 'absence', '["c",1,1,"silent"]', 0)""",
    )
    (late,) = bids_of(run, "c")
    assert (late.outcome, late.price) == ("late", 40)
    assert late.why.startswith("It came after the deadline")


def test_a_design_that_explains_nothing_gives_the_exchanges_answer(tmp_path, monkeypatch):
    run = record(pool(40), tmp_path)
    silent = dataclasses.replace(find_design("pool"), bids=None)
    monkeypatch.setattr("gridparley.traces.bids.find_design", lambda kind: silent)
    (won,), (lost,) = bids_of(run, "a"), bids_of(run, "c")
    assert (won.outcome, won.side, won.traded) == ("won", "sell", 10)
    assert (lost.outcome, lost.price, lost.why) == (
        "lost",
        40,
        "The exchange answered: not chosen.",
    )


def test_one_command_says_why_a_genco_sold_nothing(tmp_path):
    run = record("direct-procurement", tmp_path)
    assert "below 368.16, the offer of gen3" in why(run, "gen1", "--round", 7)
    assert "Its last was in round" in why(run, "con9", "--round", 7)
    (row,) = json.loads(why(run, "gen1", "--round", 7, "--json"))
    assert (row["outcome"], row["price"], row["needed"]) == ("price", 427.8, 368.16)
    assert gp.open_run(run).bids("gen1", round=7) == [row]
    assert "rounds 0 to 21" in why(run, "gen1", "--round", 99)
    assert "did you mean 'gen1'" in why(run, "gen11", status=2)


def test_one_period_of_an_auction_can_be_asked_about(tmp_path):
    run = record("contracts-then-spot", tmp_path)
    (bid,) = bids_of(run, "gas", periods=(2, 2), markets=("day-ahead",))
    assert (bid.period, bid.outcome, bid.price, bid.needed) == (2, "price", 50, 20)


def test_lists_of_ticks_read_as_prices_with_names(tmp_path):
    with Trace(record("ieee14-congested", tmp_path)) as trace:
        delivery = Delivery(trace)
        gists = {m.id: delivery.gist(m) for m in trace.messages("period = 13")}
        assert not [gist for gist in gists.values() if "[" in gist]
        for deal in trace.ledger().deals[::7]:
            (bid,) = trace.messages("sender = ? AND receiver = ? AND seq = ?", deal.causes[0])
            assert f"{deal.trade.price} to {deal.trade.seller}" in delivery.reader.lines(bid)
