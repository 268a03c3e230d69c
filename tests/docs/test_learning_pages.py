"""The pages on learning and on notebooks run as they are written."""

from gridparley import learning
from support import manual


def test_the_page_on_learning(tmp_path):
    manual.write_files("learning.md", tmp_path)
    assert manual.follow("learning.md", tmp_path) == 3


def test_it_names_every_number_of_every_space():
    page = (manual.DOCS / "learning.md").read_text("utf-8")
    learners = [("chongqing", "gen5"), ("direct-procurement", "con1"), ("yunnan", "con1")]
    for scenario, agent in [*learners, ("spot-week", "village")]:
        env = learning.env(scenario, agent)
        for name in env.observation_names:
            assert f"`{name.partition('[')[0].rpartition('.')[2]}`" in page


def test_the_page_on_notebooks(tmp_path):
    assert manual.follow("notebooks.md", tmp_path) == 2
