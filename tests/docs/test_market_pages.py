"""The code on the pages of the markets and of `clear` runs as printed."""

import re

from gridparley.api.clearing import clear
from support import manual
from support.local import run_local
from support.manual import DOCS


def saved(page, language, path):
    (block,) = re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    path.write_text(block, "utf-8")
    return path


def test_the_pools_own_strategy(tmp_path):
    file = saved("markets/pool.md", "python", tmp_path / "probe.py")
    settings = {"agents.gen0.strategy": f"{file}:Probe", "market.pricing": "pay-as-bid"}
    outcome = run_local("chongqing", settings | {"market.rounds": 3})
    assert [str(t.price) for t in outcome.trades if t.seller == "gen0"][-1] == "37.426"


def test_the_continuous_markets_own_strategy_and_script(tmp_path):
    file = saved("markets/continuous.md", "python", tmp_path / "sniper.py")
    script = saved("markets/continuous.md", "csv", tmp_path / "orders.csv")
    settings = {
        "agents.con1.strategy": f"{file}:Sniper",
        "agents.con1.reserve_price": 0.3,
        "agents.con2.strategy": "scripted",
        "agents.con2.orders": str(script),
    }
    outcome = run_local("yunnan", settings)
    assert min(t.round for t in outcome.trades if t.buyer == "con1") >= 20
    sent = [m.content.type for m in outcome.messages if m.sender == "con2" and m.round is not None]
    assert [kind for kind in sent if kind in ("place", "reprice", "cancel")] == [
        *("place", "place", "reprice", "cancel")
    ]


def test_clears_book_and_python(tmp_path):
    book = saved("clear.md", "csv", tmp_path / "book.csv")
    assert clear(book, "pay-as-bid").summary["payment"] == 110
    names = {}
    exec(saved("clear.md", "python", tmp_path / "example.py").read_text("utf-8"), names)
    assert names["cleared"].summary["volume"] == 5


def test_the_spot_auctions_battery_and_portfolios(tmp_path):
    manual.write_files("markets/spot.md", tmp_path)
    assert manual.follow("markets/spot.md", tmp_path) == 2


def test_clears_zones_and_blocks(tmp_path):
    manual.write_files("clear.md", tmp_path)
    assert manual.follow("clear.md", tmp_path) == 2
    book, links = tmp_path / "zones.csv", tmp_path / "links.csv"
    assert [row.price for row in clear(book, "spot", links=links).prices] == [10, 60]
