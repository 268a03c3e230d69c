"""What the manual shows of time runs as it is written."""

from gridparley import clear
from support import manual


def test_the_page_on_time(tmp_path):
    manual.write_files("time.md", tmp_path)
    assert manual.follow("time.md", tmp_path) == 1


def test_the_book_with_times(tmp_path):
    manual.write_files("clear.md", tmp_path)
    assert [row["price"] for row in clear(tmp_path / "times.csv").prices] == [10, 70]
