"""The inspector, `trace` and `verify` on `chongqing`, with rounds enough for a million messages.

Each command also runs on a trace a tenth as long, which shows whether its memory grows.
"""

import json
import math
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from measuring import (
    CHROMIUM,
    GRIDPARLEY,
    BenchmarkError,
    Row,
    duration,
    execute,
    median_of,
    seconds_of,
    without_chromium,
)

MESSAGES_PER_ROUND = 25
REPEATS = 3
ABOUT_A_SECOND_S = 1.5
BOUNDED = 1.5  # times the peak on a trace a tenth as long
COMMANDS = ("trace", "trace --format jsonl", "verify")


def trace(messages: int = 1_000_000) -> Iterator[Row]:
    large, small = _run(messages), _run(messages // 10)
    # First, for a child's peak counts the size of this process when it was started.
    for command in COMMANDS:
        usage, tenth = (execute([*GRIDPARLEY, *command.split(), run]) for run in (large, small))
        yield Row(
            f"`{command}` on about {messages:,} messages",
            f"{duration(usage.wall_s)}, {usage.peak_mb:.0f} MB "
            f"({tenth.peak_mb:.0f} MB on a tenth of them)",
            target=f"bounded memory (at most {BOUNDED}× that on a tenth)",
            met=usage.peak_mb <= BOUNDED * tenth.peak_mb,
        )
    with _serving(large) as url:
        yield from _inspector(url)
    yield from _first_looks(large)


@contextmanager
def _serving(run: Path) -> Iterator[str]:
    command = [*GRIDPARLEY, "inspect", run, "--port=0", "--no-open"]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def _first_looks(run: Path) -> Iterator[Row]:
    """Each in an inspector that has just started, so that nothing is at hand from before."""
    if not CHROMIUM:
        yield without_chromium("The inspector's pages, drawn")
        return

    def first_s(query: str, *drawn: str) -> float:
        with _serving(run) as url:
            return _drawn_s(url + query, *drawn, repeats=1)

    for name, *view in (
        ("The timeline", "", "#timeline .price"),
        ("An agent's view", "?view=agent&agent=gen5", "#bids .point", "#position .trace"),
    ):
        yield _wait(f"{name}, first drawn in Chromium", median_of(REPEATS, partial(first_s, *view)))


def _run(messages: int) -> Path:
    """Not by `run_market`, which reads the result, and so would make this process large."""
    rounds, out = math.ceil(messages / MESSAGES_PER_ROUND), Path(f"run-{messages}")
    options = "--engine=local", f"--set=market.rounds={rounds}", "--out", out
    execute([*GRIDPARLEY, "run", "chongqing", *options])
    return out


def _median_s(work: Callable[..., object], *arguments: Any) -> float:
    return median_of(REPEATS, lambda: seconds_of(work, *arguments))


def _wait(work: str, seconds: float) -> Row:
    target = f"about a second (at most {ABOUT_A_SECOND_S} s)"
    return Row(work, f"{seconds:.2f} s", target=target, met=seconds <= ABOUT_A_SECOND_S)


def _inspector(url: str) -> Iterator[Row]:
    """A filter's time is that of its page and its count, asked for as the browser does."""
    opener = build_opener(ProxyHandler({}))

    def ask(*questions: str) -> Any:
        for question in questions:
            with opener.open(f"{url}api/{question}") as response:
                answer = json.load(response)
            if "error" in answer:
                raise BenchmarkError(f"{question}: {answer['error']}")
        return answer

    def show(query: str) -> None:
        if not ask(f"messages?{query}")["whole"]:
            ask(f"count?{query}")

    size = ask("progress")
    # The worst cases match late or never, so that the whole trace is read.
    late = ask(f"trade?trade={size['trades']}")["trade"]["round"]
    filters = {
        "agent": "agent=gen3",
        "performative": "performative=refuse",
        "conversation": f"conversation=exchange-{late}",
        "round": f"round={late}",
        "search, common": "search=47.007",
        "search, no match": "search=nowhere",
        "trouble": "trouble=1",
        "trade": f"trade={size['trades']}",
    }
    views = {
        "message": f"message?message={size['messages'] - 30}",
        "trades": "trades?agent=gen0",
        "trade": f"trade?trade={size['trades']}",
        "agents": "agents",
        "real time": f"waits?round={late}",
        "market": "market",
    }
    first_s = _median_s(ask, "run", "progress", "messages", "count")
    yield _wait(f"Inspector on {size['messages']:,} messages, first page", first_s)
    if CHROMIUM:
        yield _wait("The same, drawn in Chromium", _drawn_s(url, "#message-pager *"))
    seconds, name = max((_median_s(show, query), name) for name, query in filters.items())
    yield _wait(f"The same, slowest filter ({name})", seconds)
    seconds, name = max((_median_s(ask, question), name) for name, question in views.items())
    yield Row(f"The same, slowest other view ({name})", duration(seconds))


def _drawn_s(url: str, *parts: str, repeats: int = REPEATS) -> float:
    """From the request until the page has all these parts."""
    from playwright.sync_api import sync_playwright

    def load() -> None:
        page.goto(url)
        page.wait_for_function("parts => parts.every(p => document.querySelector(p))", arg=[*parts])

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        return median_of(repeats, lambda: seconds_of(load))
