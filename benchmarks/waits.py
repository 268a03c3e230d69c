"""How long a user waits for a command to answer."""

from collections.abc import Iterator
from importlib.resources import files

from measuring import GRIDPARLEY, Row, duration, execute, median_of, run_market

SMALL = "direct-procurement"
PROMPT_S = 0.5
FIRST_RUN_S = 10


def _wall_s(repeats: int, *arguments: str) -> float:
    return median_of(repeats, lambda: execute([*GRIDPARLEY, *arguments]).wall_s)


def commands() -> Iterator[Row]:

    def prompt(work: str, *arguments: str) -> Row:
        seconds = _wall_s(5, *arguments)
        return Row(work, duration(seconds), target=f"under {PROMPT_S} s", met=seconds < PROMPT_S)

    yield prompt("`--help`", "--help")
    yield prompt(f"`check {SMALL}`", "check", SMALL)
    folder = files("gridparley.scenarios") / "examples"
    names = [f.name.removesuffix(".toml") for f in folder.iterdir() if f.name.endswith(".toml")]
    slowest = max(names, key=lambda name: _wall_s(3, "check", name))
    yield prompt(f"`check {slowest}`, the slowest of {len(names)} examples", "check", slowest)
    seconds = median_of(3, lambda: run_market(SMALL).usage.wall_s)
    work, target = f"`run {SMALL}`, from start to exit", f"at most {FIRST_RUN_S} s"
    yield Row(work, duration(seconds), target=target, met=seconds <= FIRST_RUN_S)
