"""Objects show themselves, give plotly figures, and take a strategy as its class."""

import importlib
import threading

import nbclient
import nbformat
import plotly.graph_objects as go
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

import gridparley as gp
from gridparley.strategies import PoolStrategy, TraderStrategy
from support.processes import ROOT

SHORT = {"market.rounds": 6}
HOSTILE = "<b onclick=x>$1 %{y}"
CLIMBER = """
from gridparley.strategies import PoolStrategy
calls = []

class Climber(PoolStrategy):
    rise: float = 1

    def revise(self, last):
        calls.append(last)
        return float(self.agent.cost) + self.rise * len(calls), self.agent.capacity
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_a_cell(source=CLIMBER, file="/gone/ipykernel_1/123.py"):
    namespace = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), namespace)
    return namespace


def local(settings, **options):
    return gp.run("chongqing", SHORT | settings, engine="local", **{"save": False, **options})


def test_the_example_runs_in_a_real_kernel(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    notebook = nbformat.read(ROOT / "examples" / "first_look.ipynb", 4)
    # With no folder to search, the kernel is this Python's own.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = nbclient.NotebookClient(notebook, kernel, startup_timeout=200)
    client.execute(cleanup_kc=True)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    cards = [
        data["text/html"] for data in shown if 'class="gridparley' in data.get("text/html", "")
    ]
    assert len(cards) == 4
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 3
    assert "Climber" in cards[2]
    assert "Left out" not in cards[2]


def test_a_class_from_a_cell_trades_as_its_file_does(tmp_path):
    cell = in_a_cell()
    (tmp_path / "climber.py").write_text(CLIMBER)
    from_file = local({"agents.*.strategy": "climber.py:Climber", "agents.*.rise": 2})
    run = local({"agents.*.strategy": cell["Climber"], "agents.*.rise": 2}, save=True)
    assert run.digest == from_file.digest != local({}).digest
    assert run.verify() is None
    # The run's folder stands alone, and the user's class is as it was.
    assert gp.run(run.path / "scenario.toml", engine="local", save=False).digest == run.digest
    assert cell["calls"] == []
    assert cell["Climber"].revise.__globals__ is cell


def test_a_sweep_with_such_a_class_can_be_taken_up_in_another_kernel():
    def sweep(kernel):
        climber = in_a_cell(file=f"/gone/ipykernel_{kernel}/123.py")["Climber"]
        vary = {"agents.gen5.strategy": ["marginal-cost", climber]}
        return climber, gp.sweep("chongqing", SHORT, vary=vary, seeds=2, workers=2, out="sweep")

    climber, first = sweep(1)
    assert [row["agents.gen5.strategy"] for row in first.runs][1:3] == ["marginal-cost", "Climber"]
    assert first.runs[2]["digest"] == local({"agents.gen5.strategy": climber}).digest
    assert sweep(2)[1].runs == first.runs

    assert first.plot("average_price").data[1].x[1] == pytest.approx(
        (first.runs[2]["average_price"] + first.runs[3]["average_price"]) / 2
    )
    assert isinstance(first.plot(), go.Figure)
    assert [first.plot(name).layout.title.text for name in first.pictures] == first.pictures
    with pytest.raises(gp.InputError, match="no picture is named 'avrage_price'; did you mean"):
        first.plot("avrage_price")


def test_over_xmpp_a_class_needs_a_file_of_its_own(tmp_path, monkeypatch):
    settings = SHORT | {"agents.gen5.strategy": in_a_cell()["Climber"]}
    for call in (gp.run, gp.sweep):
        with pytest.raises(gp.InputError, match=r"Climber: .* engine='local'.*my_file.py:Climber"):
            call("chongqing", settings, engine="xmpp")
    assert list(tmp_path.iterdir()) == []

    (tmp_path / "climber.py").write_text(CLIMBER)
    monkeypatch.syspath_prepend(tmp_path)
    imported = importlib.import_module("climber").Climber
    run = gp.run("chongqing", SHORT | {"agents.gen5.strategy": imported}, link="shared")
    assert run.digest == local(settings).digest


def test_a_class_serves_in_a_dictionary_and_in_a_calendar():
    class Yielding(TraderStrategy):
        def bid(self, situation):
            return self.agent.reserve_price

    keys = {"volume": 5, "initial_price": 10, "reserve_price": 50, "strategy": Yielding}
    agents = [
        {"name": "a", "role": "consumer", **keys},
        {"name": "b", "role": "genco", **keys, "initial_price": 90, "reserve_price": 30},
    ]
    for markets in (
        {"market": {"kind": "two-stage"}},
        {"markets": [{"name": "m", "kind": "two-stage"}], "time": {"periods": 1}},
    ):
        run = gp.run({**markets, "agents": agents}, engine="local", save=False)
        assert [(trade["round"], trade["price"]) for trade in run.trades] == [(1, 40)]


def test_mistakes_with_classes():
    lock = threading.Lock()

    class Locked(PoolStrategy):
        def revise(self, last):
            return lock

    class Lazy(PoolStrategy):
        pass

    class Other(TraderStrategy):
        pass

    for given, error in (
        (Locked, "Locked: .* cannot be copied .*lock.* `setup`"),
        (Lazy, "strategy: Lazy needs a method 'revise'"),
        (Other, "strategy: Other is not a subclass of PoolStrategy"),
        (dict, "dict: is no strategy"),
    ):
        with pytest.raises(gp.InputError, match=error):
            gp.load("chongqing", {"agents.gen5.strategy": given})


@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("chongqing", SHORT),
        ("direct-procurement", {"market.kind": "continuous"}),
        *((name, {}) for name in ("direct-procurement", "negotiation", "listing", "microgrid")),
        *((name, {}) for name in ("ieee14-congested", "two-zones", "pjm-5-bus")),
        ("contracts-then-spot", {}),
    ],
)
def test_every_market_shows_itself_and_its_pictures(example, settings):
    scenario = gp.load(example, settings)
    run = gp.run(scenario, engine="local")
    for card in (scenario._repr_html_(), run._repr_html_()):
        assert f">{scenario.agents[0]['name']}<" in card
    assert run.pictures
    for name in run.pictures:
        figure = run.plot(name)
        assert figure.data
        assert figure.layout.title.text.startswith(name)


def test_a_picture_is_found_by_a_part_of_its_name_saved_or_not():
    saved, unsaved = local({}, save=True), local({})
    assert saved.plot() == gp.open_run(saved.path).plot(saved.pictures[0]) == unsaved.plot()
    assert list(saved.plot("PRICE").data[0].y) == [row["price"] for row in saved.prices]
    with pytest.raises(gp.InputError, match="no picture is named 'weather'"):
        saved.plot("weather")
    with pytest.raises(gp.InputError, match="has no choices"):
        saved.plot(choice=3)


def test_a_choice_among_periods():
    run = gp.run("two-zones", engine="local")
    assert run.plot("merit", 1).layout.title.text != run.plot("merit", 12).layout.title.text


def test_an_unsaved_run_that_cannot_be_made_again_draws_nothing_else():
    source = CLIMBER.replace("len(calls)", "__import__('os').urandom(3)[0] / 99")
    run = local({"agents.*.strategy": in_a_cell(source)["Climber"]})
    with pytest.raises(gp.InputError, match="leave out save=False"):
        run.plot()


def test_names_stay_text():
    agents = [{"name": HOSTILE, "role": "genco", "capacity": 5, "cost": 1}]
    market = {"kind": "pool", "rounds": 2, "demand": {"volume": 3, "intercept": 9, "slope": 1}}
    scenario = gp.load({"name": HOSTILE, "market": market, "agents": agents})
    run = gp.run(scenario, engine="local", save=False)
    book = [
        {"id": HOSTILE + side, "side": side, "price": 5, "volume": 1} for side in ("buy", "sell")
    ]
    for thing in (scenario, run, gp.clear(book)):
        assert "&lt;b onclick" in thing._repr_html_()
        assert "<b onclick" not in thing._repr_html_()
    assert not any("<b onclick" in str(run.plot(name).to_dict()) for name in run.pictures)
