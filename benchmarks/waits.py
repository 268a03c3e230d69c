"""How long a user waits: for a command to answer, and for a large trace to be read."""

from collections.abc import Iterator
from importlib.resources import files

import large_trace
from measuring import GRIDPARLEY, Row, duration, execute, median_of, run_market

SMALL = "direct-procurement"
PROMPT_S = 0.5
FIRST_RUN_S = 10
ABOUT_A_SECOND_S = 1.5
BOUNDED = 1.5  # times the peak on a trace a tenth as long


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


def trace(messages: int = 1_000_000) -> Iterator[Row]:
    measured = large_trace.measure(messages)
    inspector = measured["inspector"]
    name, filter_s = max(inspector["filters_s"].items(), key=lambda item: item[1])
    waits = {
        f"Inspector on {inspector['messages']:,} messages, first page": inspector["first_page_s"],
        "The same, drawn in Chromium": inspector["first_page_in_chromium_s"],
        f"The same, slowest filter ({name})": filter_s,
    }
    for work, seconds in waits.items():
        if seconds is not None:
            target = f"about a second (at most {ABOUT_A_SECOND_S} s)"
            yield Row(work, f"{seconds:.2f} s", target=target, met=seconds <= ABOUT_A_SECOND_S)
    for command, usage in measured["commands"].items():
        peak, tenth = usage["peak_mb"], usage["peak_mb_at_a_tenth"]
        yield Row(
            f"`{command}` on that trace",
            f"{duration(usage['seconds'])}, {peak} MB ({tenth} MB on a tenth of it)",
            target=f"bounded memory (at most {BOUNDED}× that on a tenth)",
            met=peak <= BOUNDED * tenth,
        )
