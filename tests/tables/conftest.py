import pytest

from support.profiles import load_profile


@pytest.fixture
def profile(tmp_path):
    """Takes a table's text, and then what `load_profile` takes."""

    def profile(text, *arguments, encoding="utf-8", **options):
        path = tmp_path / "load.csv"
        path.write_bytes(text.encode(encoding))
        return load_profile(str(path), *arguments, **options)

    return profile
