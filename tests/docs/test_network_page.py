"""The page on the simulated network runs as it is written."""

from support import manual


def test_the_page_on_the_network(tmp_path):
    assert manual.follow("network.md", tmp_path) == 2
