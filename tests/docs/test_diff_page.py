from support import manual


def test_the_page_on_diff(tmp_path):
    assert manual.follow("diff.md", tmp_path) == 3
    assert (tmp_path / "diff.html").is_file()
