"""The page on time runs as it is written."""

from support import manual


def test_the_page_on_time(tmp_path):
    manual.write_files("time.md", tmp_path)
    assert manual.follow("time.md", tmp_path) == 1
