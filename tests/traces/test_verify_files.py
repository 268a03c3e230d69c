"""`verify` checks the files beside the result too."""

import shutil

import pytest

import gridparley as gp
from gridparley.traces.verify import verify

RUNS = {
    "two-stage": ("direct-procurement", {}),
    "bilateral": ("ieee14-congested", {"market.only_periods": [19]}),
    "listing": ("contract-transfer", {}),
    "spot": ("two-zones", {}),
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, scenario in RUNS.items():
        gp.run(*scenario, engine="local", out=folder / name)
    return folder


def edited(originals, tmp_path, name, file, old, new):
    run = shutil.copytree(originals / name, tmp_path / name)
    text = (run / file).read_text("utf-8")
    assert old in text
    (run / file).write_text(text.replace(old, new, 1), "utf-8")
    return verify(run).difference


@pytest.mark.parametrize("name", RUNS)
def test_a_change_to_any_table_is_named(originals, tmp_path, name):
    run = shutil.copytree(originals / name, tmp_path / name)
    tables = [path for path in run.rglob("*.csv") if path.name != "profiles.csv"]
    assert len(tables) >= 3
    for table in tables:
        data = table.read_bytes()
        lines = data.splitlines(keepends=True)
        for changed in (data.rstrip() + b"1\r\n", b"".join(lines[:-1]), data + lines[-1], None):
            table.write_bytes(changed) if changed is not None else table.unlink()
            assert table.name in verify(run).difference
        table.write_bytes(data)
    assert verify(run).difference is None


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("two-stage", "seed = 1", "seed = 2", "seed in scenario.toml is 2"),
        ("two-stage", "max_rounds = 30", "max_rounds = 31", "market.max_rounds in scenario.toml"),
        ("two-stage", '"con1"', '"con0"', "agents[1].name in scenario.toml"),
        ("two-stage", 'role = "genco"', 'role = "genco"\nbus = 3', "bus in scenario.toml is 3"),
        ("two-stage", "[market]", "[market", "scenario.toml no longer loads"),
        ("bilateral", "mw = ", "mw = 1", "grid.network.lines["),
        ("spot", "capacity = ", "capacity = 1", "in scenario.toml"),
    ],
)
def test_a_change_to_the_public_scenario_is_named(originals, tmp_path, name, old, new, named):
    assert named in edited(originals, tmp_path, name, "scenario.toml", old, new)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("scenario.toml", "seed = 1", "# mine\nseed = 1"),
        ("scenario.toml", "risk = 1", "risk = 2"),
        ("scenario.toml", '"fixed-step"', '"missing.py:Never"'),
        ("trades.csv", ",360\n", ",360.00\n"),
    ],
)
def test_what_is_private_or_only_spelled_otherwise_passes(originals, tmp_path, file, old, new):
    assert edited(originals, tmp_path, "two-stage", file, old, new) is None
