"""Direct negotiation: its rules, and that no fault makes anyone commit a volume twice."""

import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.scenarios.loading import load_scenario
from support.desk import Desk
from support.local import run_local, trade
from support.simulation import Simulation, simulate
from support.traders import assert_within_terms, crowds, market, trader


def negotiate(*agents, **rules):
    return run_local(market("negotiation", *agents, **rules))


class Overheard(Simulation):
    """Keeps every message that an agent recorded as sent."""

    def __init__(self, *arguments, **faults):
        super().__init__(*arguments, **faults)
        self.said = {}

    def _commit(self, name, send=True):
        self.said |= {(m.sender, m.receiver, m.seq): m for m in self.outputs.sent}
        super()._commit(name, send)

    def assert_nothing_committed_twice(self):
        """Whatever an agent accepts or signs in a round must fit beside its earlier trades."""
        committed = Counter()
        for message in self.said.values():
            content = json.loads(message.text())
            if content["type"] in ("acceptance", "signature"):
                committed[message.sender, message.round] += float(content["volume"])
        for (name, round_), volume in committed.items():
            own = (t for t in self.ledger.trades if name in (t.buyer, t.seller))
            earlier = sum(float(t.volume) for t in own if t.round < round_)
            assert earlier + volume <= self.scenario.agents[name].terms.volume, (name, round_)
        assert_within_terms(self.scenario, self.ledger.trades)


def test_offers_alternate_between_the_two_and_the_exchange_sees_none():
    run = negotiate(trader("c", 10, 100, 200), trader("g", 30, 150, 50))
    talk = [
        (m.sender, m.performative, getattr(m.content, "price", None))
        for m in run.messages
        if {m.sender, m.receiver} == {"c", "g"}
    ]
    assert talk == [
        ("c", "cfp", 100),
        ("g", "propose", 150),
        ("c", "cfp", 110),
        ("g", "propose", 135),
        ("c", "cfp", 120),
        ("g", "propose", 120),
        ("c", "accept-proposal", None),
        ("g", "inform", None),
    ]
    assert run.trades == [trade(3, "c", "g", 10, 120)]
    assert {m.content.type for m in run.messages if m.receiver == "exchange"} <= {
        "roster",
        "report",
        "done",
    }
    assert [key[:2] for key in run.ledger.deals[0].causes] == [("c", "exchange"), ("g", "exchange")]


def test_a_genco_serves_the_highest_price_first_and_the_loser_goes_elsewhere():
    buyers = trader("c1", 10, 105, 105), trader("c2", 10, 110, 110)
    run = negotiate(*buyers, trader("g1", 12, 90, 90), trader("g2", 50, 112, 100, step=0.05))
    assert run.trades == [
        trade(1, "c1", "g1", 2, 105),
        trade(1, "c2", "g1", 10, 110),
        trade(3, "c1", "g2", 8, 105),
    ]


def test_a_consumer_takes_the_cheapest_first_and_ties_go_by_scenario_order():
    sellers = trader("g1", 6, 105, 105), trader("g3", 6, 105, 105), trader("g2", 3, 101, 101)
    run = negotiate(trader("c", 10, 100, 120), *sellers)
    assert [(t.seller, t.volume) for t in run.trades] == [("g1", 6), ("g3", 1), ("g2", 3)]


def test_without_overlap_the_rounds_run_out_and_every_conversation_ends():
    run = negotiate(trader("c", 10, 80, 90), trader("g", 10, 120, 100), max_rounds=4)
    assert (run.trades, run.summary["rounds"], run.summary["average_price"]) == ([], 4, None)
    assert not run.engine.nodes["c"].channels["g"].conversations


def test_the_example_compares_with_two_stage_on_the_same_agents():
    ours = run_local("negotiation")
    theirs = run_local("negotiation", {"market.kind": "two-stage"})
    assert ours.summary.keys() == theirs.summary.keys()
    assert (ours.summary["volume"], ours.summary["rounds"]) == (12200, 22)
    assert round(float(ours.summary["average_price"]), 2) == 366.54
    assert len(ours.messages) > 2 * len(theirs.messages)


def test_the_iso_cuts_registered_contracts():
    scenario = market("negotiation", trader("c", 10, 100, 100), trader("g", 10, 90, 90))
    run = run_local({**scenario, "grid": {"caps": {"g": 4}}})
    assert run.trades == [trade(1, "c", "g", 4, 100)]


@settings(max_examples=40)
@given(crowds(), st.integers(0, 10**6))
def test_lost_repeated_and_shuffled_messages_and_crashes_change_nothing(agents, seed):
    source = market("negotiation", *agents, max_rounds=6)
    simulation = Overheard(load_scenario(source), seed, drop=0.1, repeat=0.1)
    result = simulation.run()
    assert (result["status"], simulation.refusals) == ("complete", [])
    assert result["digest"] == run_local(source).result["digest"]
    simulation.assert_nothing_committed_twice()


@settings(max_examples=80)
@given(crowds(), st.integers(0, 10**6), st.data())
def test_agents_cut_off_at_any_moment_commit_nothing_twice(agents, seed, data):
    names = st.sampled_from([agent["name"] for agent in agents])
    spans = st.builds(lambda a, n: range(a, a + n), st.integers(40, 220), st.integers(10, 150))
    silences = data.draw(st.dictionaries(names, spans, min_size=1, max_size=2))
    scenario = load_scenario(market("negotiation", *agents, max_rounds=8))
    simulation = Overheard(scenario, seed, silences=silences, crashes=2)
    result = simulation.run()
    assert result["status"] != "failed"
    assert not simulation.refusals
    for absence in result["absences"]:  # either it was cut off, or the peer that missed it was
        assert {absence["agent"], absence["reason"].split()[-1]} & silences.keys()
    simulation.assert_nothing_committed_twice()


SLOW = [trader(n, 10, 60, 110) for n in ("c1", "c2")] + [
    trader(n, 10, 150, 90) for n in ("g1", "g2")
]


@pytest.mark.parametrize(("gone", "pair"), [("c1", ("c2", "g1")), ("g1", ("c1", "g2"))])
def test_an_absent_agent_costs_one_wait_and_stalls_nobody(gone, pair):
    scenario = load_scenario(market("negotiation", *SLOW, deadline_s=10))
    simulation = Simulation(scenario, 1, 0, 0, 0, silences={gone: range(45, 10**9)})
    result = simulation.run()
    assert [absence["agent"] for absence in result["absences"]] == [gone]
    assert [(t["buyer"], t["seller"], t["volume"]) for t in result["trades"]] == [(*pair, 10)]
    assert simulation._now == 30


def test_a_failed_strategy_costs_its_peers_no_wait(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from gridparley.markets.two_stage.strategies import TraderStrategy\n"
        "class Broken(TraderStrategy):\n"
        "    def bid(self, situation): return 1 / 0\n"
    )
    source = market("negotiation", *SLOW)
    setting = {"agents.c1.strategy": f"{tmp_path}/broken.py:Broken"}
    run = run_local(source, setting, status="degraded")
    assert [t.buyer for t in run.trades] == ["c2"]
    assert run.engine._now == 0
    assert simulate(load_scenario(source, setting), 3)["digest"] == run.result["digest"]


@pytest.fixture
def desk():
    seats = [{"name": "c", "role": "consumer"}, {"name": "g", "role": "genco"}]
    return Desk({"kind": "negotiation"}, seats).open()


def report(desk, name, *contracts, **more):
    listed = [{"counterparty": other, "volume": v, "price": p} for other, v, p in contracts]
    content = {"type": "report", "contracts": listed, **more}
    return desk.send(name, "inform", content, thread=desk.received(name, "open-round")[-1])


@pytest.mark.parametrize("other", [[], [("c", 5, 101)], [("c", 6, 100)], [("nobody", 5, 100)]])
def test_a_contract_is_void_unless_both_state_it_alike(desk, other):
    report(desk, "c", ("g", 5, 100), finished=True)
    report(desk, "g", *other)
    assert desk.ledger.trades == []
    assert desk.received("c", "registration")[0].content.contracts == ()
    report(desk, "c", ("g", 5, 100))  # it is called again, though it thought itself finished
    report(desk, "g", ("c", 5, 100))
    assert desk.ledger.trades == [trade(1, "c", "g", 5, 100)]


def test_a_late_report_registers_nothing(desk):
    report(desk, "c", ("g", 5, 100))
    desk.wait()
    report(desk, "g", ("c", 5, 100))
    report(desk, "c")
    assert desk.ledger.trades == []
    assert desk.received("g", "open-round")[-1].content.peers == ()  # back, but sits a round out


def test_one_contract_cannot_be_reported_twice(desk):
    assert report(desk, "c", ("g", 5, 100), ("g", 5, 100)).performative == "not-understood"


def test_a_peer_who_was_too_late_is_on_record_but_not_shut_out(desk):
    report(desk, "c")
    report(desk, "g", unheard=["c", "nobody"])
    assert [(a["agent"], a["reason"]) for a in desk.ledger.absences] == [
        ("c", "not heard in time by g")
    ]
    assert desk.received("g", "open-round")[-1].content.peers == ("c",)
