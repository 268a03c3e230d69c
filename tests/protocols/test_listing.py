"""Listing, and the transfer of contracts."""

import csv
import subprocess
import sys
from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import load_scenario
from support.desk import Desk
from support.local import run_local, trade
from support.simulation import Simulation, simulate
from support.traders import assert_within_terms, crowds, market, trader

CONTRACTS = [
    {"buyer": "c1", "seller": "g1", "volume": 40, "price": 100},
    {"buyer": "c2", "seller": "g1", "volume": 60, "price": 110},
]
HOLDER, TAKER = trader("g1", 50, 80, 120, transfer=True), trader("g2", 70, 80, 60)


def transfer(*agents, **rules):
    return market("listing", *agents, **{"contracts": CONTRACTS, **rules})


def tables(run):
    scenario = run.engine.scenario
    return {table.path: table.rows for table in scenario.design.tables(scenario.setup, run.ledger)}


@pytest.mark.parametrize(("side", "price"), [("genco", 105), ("consumer", 120)])
def test_a_listing_is_taken_in_part_at_its_own_price(side, price):
    agents = trader("c", 10, 100, 200), trader("g", 30, 175, 50, step=0.2)
    run = run_local(market("listing", *agents, listed_by=side))
    assert run.trades == [trade(3, "c", "g", 10, price)]
    assert [public.volume for public in run.ledger.prices] == [0, 0, 10]


def test_a_taker_works_down_the_board_as_far_as_its_price():
    sellers = trader("g1", 4, 95, 95), trader("g2", 3, 90, 90), trader("g3", 9, 101, 101)
    run = run_local(market("listing", trader("c", 10, 100, 100), *sellers, max_rounds=2))
    assert run.trades == [trade(1, "c", "g2", 3, 90), trade(1, "c", "g1", 4, 95)]
    assert run.summary["rounds"] == 2


def test_the_seed_draws_who_is_served_first():
    agents = trader("c1", 10, 100, 100), trader("c2", 10, 150, 150), trader("g", 10, 90, 90)
    runs = [run_local(market("listing", *agents), {"seed": seed}) for seed in range(8)]
    assert {tuple(t.buyer for t in run.trades) for run in runs} == {("c1",), ("c2",)}


def test_the_example_has_the_summary_of_two_stage():
    ours = run_local("listing").summary
    assert ours.keys() == run_local("listing", {"market.kind": "two-stage"}).summary.keys()
    assert ours.keys() == run_local("contract-transfer").summary.keys()
    assert ours["volume"] == 12200


@settings(max_examples=25)
@given(
    crowds(), st.sampled_from(["genco", "consumer"]), st.integers(0, 10**6), st.integers(30, 120)
)
def test_faults_change_nothing_and_absence_oversells_nothing(agents, side, seed, start):
    source = market("listing", *agents, max_rounds=6, listed_by=side)
    scenario, plain = load_scenario(source), run_local(source)
    assert_within_terms(scenario, plain.trades)
    assert simulate(scenario, seed)["digest"] == plain.result["digest"]
    name = agents[seed % len(agents)]["name"]
    simulation = Simulation(scenario, seed, silences={name: range(start, start + 30)})
    assert simulation.run()["status"] != "failed"
    assert_within_terms(scenario, simulation.ledger.trades)


def test_generation_rights_pass_to_a_cheaper_genco():
    run = run_local(transfer(HOLDER, TAKER, delivered=0.25))
    assert run.trades == [trade(1, "g1", "g2", 50, 80)]
    assert tables(run)["transfers.csv"] == [
        (1, "g1", "g2", "c1", 30, 100, 80, 600),
        (1, "g1", "g2", "c2", 20, 110, 80, 600),
    ]
    assert [contract[2:] for contract in tables(run)["contracts.csv"]] == [
        ("c1", "g2", 30, 100),
        ("c2", "g2", 20, 110),
        ("c2", "g1", 25, 110),
    ]
    assert (run.summary["genco_surplus"], run.summary["consumer_surplus"]) == (50 * (120 - 60), 0)


def test_a_contract_passes_only_within_its_holders_role():
    holder = trader("c2", 60, 105, 90, transfer=True)
    run = run_local(transfer(holder, trader("c3", 20, 105, 130), HOLDER, trader("g2", 9, 500, 500)))
    assert run.trades == [trade(1, "c3", "c2", 20, 105)]
    assert tables(run)["transfers.csv"] == [(1, "c2", "c3", "g1", 20, 110, 105, -100)]


def test_transfers_keep_each_contracts_volume_and_price():
    run = run_local("contract-transfer")
    before, after = Counter(), Counter()
    for contract in run_local("direct-procurement").trades:
        before[contract.round, contract.price] += contract.volume * Decimal("0.75")
    for contract in tables(run)["contracts.csv"]:
        after[contract.round, contract.price] += contract.volume
    assert after == before
    assert sum(piece.volume for piece in tables(run)["transfers.csv"]) == run.summary["volume"] > 0


def test_contracts_come_from_a_runs_folder_and_can_be_passed_on_again(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "gridparley", "run", "--engine", "local", *arguments]
        subprocess.run(command, check=True, capture_output=True)

    first, second = tmp_path / "first", tmp_path / "second"
    run("direct-procurement", "--out", first)
    run("contract-transfer", "--set", f"market.contracts={first}", "--out", second)
    with (second / "transfers.csv").open() as file:
        assert next(csv.DictReader(file))["assignee"] == "hydro1"
    agents = trader("hydro1", 2000, 300, 400, transfer=True), trader("gen2", 500, 290, 290)
    third = run_local(transfer(*agents, contracts=str(second / "contracts.csv")))
    assert tables(third)["transfers.csv"][0][1:5] == ("hydro1", "gen2", "con4", 500)
    with pytest.raises(InputError, match=r"name that run's contracts\.csv"):
        load_scenario(transfer(*agents, contracts=str(second)))


def test_the_iso_counts_the_contracts_beneath_a_transfer():
    # Bus 8 hangs on line 7-8 alone, and its GenCo already sends 30 MW down it.
    contracts = [*CONTRACTS, {"buyer": "c1", "seller": "g2", "volume": 30, "price": 100}]
    consumers = [trader(name, 0, 1, 1, bus=3) for name in ("c1", "c2")]
    agents = {**HOLDER, "bus": 1}, {**TAKER, "bus": 8}
    grid = {"case": "ieee14", "limits": [{"from": 7, "to": 8, "mw": 65}]}
    run = run_local({**transfer(*agents, *consumers, contracts=contracts), "grid": grid})
    assert float(run.summary["volume"]) == pytest.approx(35, abs=1e-4)
    assert sum(piece.volume for piece in tables(run)["transfers.csv"]) == run.summary["volume"]
    with pytest.raises(InputError, match="'c1' holds a contract: add it as an agent"):
        load_scenario({**transfer(*agents), "grid": grid})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (transfer(HOLDER, TAKER, delivered=0.6), "is 50, but only 40 of its contracts"),
        (transfer({**HOLDER, "name": "g9"}, TAKER), "a party to none of the `contracts`"),
        (transfer(HOLDER, trader("c1", 1, 1, 1)), "no other genco to take it on"),
        (transfer(TAKER), "give their holder `transfer = true`"),
        (transfer({**HOLDER, "reserve_price": 70}, TAKER), "transfers a contract buys its energy"),
        (transfer(HOLDER, TAKER, contracts="absent.csv"), "absent.csv: no such file"),
        (market("listing", HOLDER, TAKER), "needs `contracts`"),
        (market("listing", TAKER), "no agent has the role 'consumer'"),
        (market("listing", TAKER, trader("c", 0, 1, 1)), "must be greater than 0"),
        (market("listing", TAKER, trader("c", 1, 1, 1), delivered=0.5), "only with `contracts`"),
    ],
)
def test_a_scenario_that_cannot_work_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source)


def test_an_outside_holder_cannot_hand_on_more_than_it_holds():
    seats = [{"name": n, "role": "genco", "transfer": n == "g1"} for n in ("g1", "g2", "g3")]
    desk = Desk({"kind": "listing", "contracts": CONTRACTS}, seats).open()

    def post(volume):
        listing = {"type": "listing", "price": 90, "volume": volume}
        call = desk.received("g1", "call-for-listings")[-1]
        return desk.send("g1", "propose", listing, thread=call)

    assert post(101).performative == "not-understood"
    post(100)
    application = {"type": "application", "volume": 70, "owners": ["nobody", "g1", "g1"]}
    desk.send("g2", "propose", application, thread=desk.received("g2", "board")[0])
    desk.send(
        "g3", "propose", {**application, "owners": []}, thread=desk.received("g3", "board")[0]
    )
    assert desk.ledger.trades == [trade(1, "g1", "g2", 70, 90)]
    assert post(31).performative == "not-understood"
