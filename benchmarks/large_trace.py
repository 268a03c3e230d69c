"""How the inspector, `trace` and `verify` fare on a trace of a million messages.

    python benchmarks/large_trace.py [--messages N] [--run RUN]

The trace is the example `chongqing`, with as many rounds as it takes. Each command also runs on a
trace a tenth as long, which shows whether its memory grows with the trace.
"""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

GRIDPARLEY = [sys.executable, "-m", "gridparley"]
MESSAGES_PER_ROUND = 25
REPEATS = 3

COMMANDS = {
    "trace": ["trace"],
    "trace --format jsonl": ["trace", "--format", "jsonl"],
    "verify": ["verify"],
}


def make_run(out: Path, messages: int) -> Path:
    rounds = math.ceil(messages / MESSAGES_PER_ROUND)
    command = ["run", "chongqing", "--engine=local", f"--set=market.rounds={rounds}", "--out", out]
    subprocess.run([*GRIDPARLEY, *command], check=True, capture_output=True)
    return out


def median_s(work: Callable[..., object], *arguments: Any) -> float:
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        work(*arguments)
        seconds.append(time.perf_counter() - began)
    return round(statistics.median(seconds), 2)


def time_inspector(run: Path) -> dict[str, Any]:
    """A filter's time is that of its page and its count, asked for as the browser does."""
    opener = build_opener(ProxyHandler({}))

    def ask(*questions: str) -> Any:
        for question in questions:
            with opener.open(f"{url}api/{question}") as response:
                answer = json.load(response)
            assert "error" not in answer, answer
        return answer

    def show(query: str) -> None:
        if not ask(f"messages?{query}")["whole"]:
            ask(f"count?{query}")

    began = time.perf_counter()
    command = [*GRIDPARLEY, "inspect", run, "--port=0", "--no-open"]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            assert server.stdout
            url = server.stdout.readline().strip()
            start_s = round(time.perf_counter() - began, 2)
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
                "market": "market",
            }
            return {
                "messages": size["messages"],
                "trades": size["trades"],
                "start_s": start_s,
                "first_page_s": median_s(ask, "run", "progress", "messages", "count"),
                "first_page_in_chromium_s": time_browser(url),
                "filters_s": {name: median_s(show, query) for name, query in filters.items()},
                "views_s": {name: median_s(ask, question) for name, question in views.items()},
            }
        finally:
            server.terminate()


def time_browser(url: str) -> float | None:
    """From the request to the drawn diagram and its count. None without Chromium."""
    if not (chromium := shutil.which("chromium")):
        return None
    from playwright.sync_api import sync_playwright

    def load() -> None:
        page.goto(url)
        page.wait_for_function("() => document.querySelector('#message-pager .position')")

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        return median_s(load)


def time_command(arguments: list[str], run: Path) -> dict[str, float]:
    began = time.perf_counter()
    process = subprocess.Popen([*GRIDPARLEY, *arguments, run], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, arguments
    return {
        "seconds": round(time.perf_counter() - began, 1),
        "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_mb": round(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)),
    }


def measure(messages: int = 1_000_000, run: Path | None = None) -> dict[str, Any]:
    """`run` is a long run of `chongqing`, if there is one already."""
    with tempfile.TemporaryDirectory() as scratch:
        large = run or make_run(Path(scratch, "large"), messages)
        small = make_run(Path(scratch, "small"), messages // 10)
        # First, for a child's peak counts the size of this process when it was started.
        commands = {
            name: time_command(arguments, large)
            | {"peak_mb_at_a_tenth": time_command(arguments, small)["peak_mb"]}
            for name, arguments in COMMANDS.items()
        }
        return {
            "trace_mb": round((large / "trace.sqlite").stat().st_size / 2**20),
            "inspector": time_inspector(large),
            "commands": commands,
            "load_average": round(os.getloadavg()[0], 1),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--messages", type=int, default=1_000_000)
    parser.add_argument("--run", type=Path, help="a long run of chongqing, to save making one")
    print(json.dumps(measure(**vars(parser.parse_args())), indent=2))
