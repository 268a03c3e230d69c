"""An oversized input is refused in words, by a process that may use 1 GB and 20 s of the CPU."""

import resource
import subprocess
import zipfile

import openpyxl
import pytest

from support.processes import GRIDPARLEY

GB, CPU_S = 10**9, 20
POOL = '[market]\nkind = "pool"\ndemand = { volume = 150, intercept = 1000, slope = 0 }\n'
AGENTS = "name,capacity,cost\n"
BOOK = "id,side,price,volume\n"
SPOT = '[market]\nkind = "spot"\nperiods = {}\n'
TOWN = '[[agents]]\nname = "town"\nrole = "consumer"\ndemand = "load"\n'
PLANT = '[[agents]]\nname = "plant{}"\nrole = "genco"\ncapacity = 1\n'


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (GB, GB))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))


def refusal(command, path):
    done = subprocess.run(
        [GRIDPARLEY, command, path], preexec_fn=cap, capture_output=True, text=True
    )
    for file in path.parent.iterdir():
        file.unlink()  # pytest would keep them
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr[-2000:]
    return done.stderr


def numbered(pattern, count):
    return "".join(map(pattern.format, range(count)))


SCENARIOS = {
    "a dotted key has more than the limit of 16 parts": lambda: "a." * 30_000 + "a = 1\n",
    "nested beyond the limit of 16 deep": lambda: "a = " + "[1," * 30_000,
    "limit of 1,000 characters": lambda: "seed = " + "9" * 5_000_000,
    "tables and lists, and the limit is 400,000": lambda: "a = [" + "{}," * 2_000_000 + "]",
    "values in lists, and the limit is 3,000,000": lambda: "a = [" + "1," * 9_000_000 + "]",
    "[[agents]] tables, and the limit is 100,000": lambda: "[[agents]]\n" * 300_000,
    "limit of 10,000 keys": lambda: PLANT.format(1) + POOL + numbered("k{} = 1\n", 20_000),
    "less than or equal to 400000": lambda: SPOT.format(10**9) + PLANT.format(1),
    "periods pass the limit of 100,000,000": lambda: SPOT.format(400_000) + numbered(PLANT, 300),
    "pass the limit of 20,000,000 values": lambda: (
        f"{SPOT.format(30_000)}[defaults]\ncost = {[1] * 30_000}\n{numbered(PLANT, 1_000)}"
    ),
}


@pytest.mark.parametrize("cause", SCENARIOS)
def test_a_scenario(tmp_path, cause):
    (path := tmp_path / "large.toml").write_text(SCENARIOS[cause]())
    assert cause in refusal("check", path)


TABLES = {
    "limit of 100,000 agents": lambda: AGENTS + "a-plants-name,100,30.25\n" * 3_000_000,
    "limit of 100,000 columns": lambda: "name" + ",x" * 400_000,
    "bytes in one line": lambda: AGENTS + "x" * 30_000_000,
    "limit of 10,000,000 lines": lambda: AGENTS + "\n" * 30_000_000,
    "limit of 50,000,000 cells": lambda: AGENTS + ("," * 999 + "\n") * 60_000,
}


@pytest.mark.parametrize("cause", TABLES)
def test_a_table_of_agents(tmp_path, cause):
    (tmp_path / "agents.csv").write_text(TABLES[cause]())
    (path := tmp_path / "large.toml").write_text(f'agents = "agents.csv"\n{POOL}')
    assert cause in refusal("check", path)


def test_a_profile(tmp_path):
    (tmp_path / "load.csv").write_text("load\n" + "1\n" * 1_300_000)
    (path := tmp_path / "large.toml").write_text(f'profiles = "load.csv"\n{SPOT.format(3)}{TOWN}')
    assert "limit of 1,200,000 rows" in refusal("check", path)


def test_a_book_that_the_memory_cannot_hold(tmp_path):
    (path := tmp_path / "book.csv").write_text(BOOK + "a,buy,1,1\n" * 5_000_000)
    assert "this process has a limit of" in refusal("clear", path)


PARTS = {
    "entries in its part": ("xl/styles.xml", "<xf/>" * 2_000_000),
    "limit of 1,500,000 texts": ("xl/sharedStrings.xml", "<si/>" * 2_000_000),
    "limit of 16,384 cells": ("xl/worksheets/sheet1.xml", "<row>" + "<c/>" * 2_000_000),
}


@pytest.mark.parametrize("cause", PARTS)
def test_a_small_workbook_that_unpacks_to_too_much(tmp_path, cause):
    openpyxl.Workbook().save(plain := tmp_path / "plain.xlsx")
    with zipfile.ZipFile(plain) as source:
        parts = {name: source.read(name) for name in source.namelist()} | dict([PARTS[cause]])
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        for name, content in parts.items():
            book.writestr(name, content)
    assert cause in refusal("clear", path)
