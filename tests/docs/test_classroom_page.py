"""The page for teachers, and the desk that the page on own markets gives a plug-in."""

import csv
import re
import sys

from support import manual

PLAY = """
from support.people import Game, filled

def play(name, view):
    return filled(view["forms"][0], volume=700) if view["forms"] else None

settings = {"market.kind": "posted-price", "market.price": 380, "agents.con1.human": True}
game = Game("direct-procurement", settings, play)
print(game.finish()["agents"][0]["profit"], game.person("con1").view()["facts"])
"""


def test_a_class_can_be_rehearsed(tmp_path):
    manual.write_files("classroom.md", tmp_path)
    assert manual.follow("classroom.md", tmp_path) == 1
    said = manual.call("gridparley trace rehearsal --search strategy-plays", tmp_path).stdout
    assert said.count("time ran out") == 4
    with (tmp_path / "rehearsal/ranking.csv").open() as file:
        assert [row["player"] for row in csv.DictReader(file)].count("person") == 4


def test_a_plug_in_takes_people_only_with_a_desk(tmp_path):
    manual.write_files("own-market.md", tmp_path)
    env = manual.install(tmp_path, {"gridparley.markets": {"posted-price": "posted:DESIGN"}})
    env["PYTHONPATH"] += f":{manual.DOCS.parent / 'tests'}"
    (tmp_path / "play.py").write_text(PLAY)
    refused = manual.call(f"{sys.executable} play.py", tmp_path, env, status=1)
    assert "'posted-price' has no desk for a person" in refused.stderr

    desk = re.search(
        r"class TakerDesk.*?(?=```)", (manual.DOCS / "own-market.md").read_text(), re.S
    )[0]
    design = tmp_path / "posted.py"
    seated = f"{desk}\nDESIGN = gp.MarketDesign(desk=TakerDesk,"
    design.write_text(design.read_text().replace("DESIGN = gp.MarketDesign(", seated))
    played = manual.call(f"{sys.executable} play.py", tmp_path, env).stdout
    assert played == "14000 [['Bought', '700'], ['Profit', '14,000']]\n"
